"""WAV, EDF, C3D, MAT and NumPy files, against the libraries that wrote them."""

import struct

import edfio
import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from streamer.errors import UserError
from tests.devices.files import binaries
from tests.devices.files.binaries import VALUES
from tests.devices.files.reading import markers, noise, opened, read, read_all


@pytest.fixture
def path(tmp_path):
    """Its name says nothing about its format."""
    return tmp_path / "sesión 1.dat"


def patch(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
@pytest.mark.parametrize("declared", [None, 0, 96, 2**32 - 1])
def test_wav_of_every_depth_is_whole_whatever_size_it_declares(path, subtype, declared):
    binaries.wav(path, subtype)
    expected = soundfile.read(path)[0]
    if declared is not None:
        patch(path, path.read_bytes().index(b"data") + 4, struct.pack("<I", declared))
    result = read(path)
    assert (result.rate, result.length) == (2000, 400)
    assert ["never closed" in note for note in opened(path).notes] == ([] if declared is None else [True])
    assert_array_equal(result.samples, expected)


def test_wav_cues_are_markers_and_no_samples(path):
    binaries.cued_wav(path)
    assert (markers(path), len(read(path).samples)) == ([("go", 0.05)], 400)
    assert read(path).stream.channels[0].limits == (-1, 32767 / 32768)


@pytest.mark.parametrize("wide", [False, True])
def test_edf_and_bdf_match_edfio(path, wide):
    binaries.edf(path, wide)
    theirs = (edfio.read_bdf if wide else edfio.read_edf)(path.read_bytes()).signals
    emg, force = read_all(path)
    assert (emg.rate, emg.roles, emg.units, force.rate, force.roles) == (100, ["emg"], ["mV"], 10, ["force"])
    assert_allclose(emg.samples[:, 0], theirs[1].data, atol=1e-12)
    assert_allclose(force.samples[:, 0], theirs[0].data, atol=1e-12)
    assert markers(path) == [("rest", 0.5), ("gó", 2.5)]
    assert [one.rate for one in read_all(path, 200)] == [200, 20]


def test_an_interrupted_edf_has_gaps_and_a_cut_one_its_whole_records(path):
    binaries.interrupted_edf(path)
    assert read_all(path)[0].index[299:301].tolist() == [299, 900]
    path.write_bytes(path.read_bytes()[:-10])
    assert len(read_all(path)[0].samples) == 300
    assert "cut short: it holds 3 s of the 4 s" in opened(path).notes[0]


@pytest.mark.parametrize("open_inputs", [0, 0xFF00])
def test_codes_in_biosemis_status_are_markers(path, open_inputs):
    binaries.biosemi(path, open_inputs)
    assert markers(path) == [("5", 0.5), ("5", 1.0), ("200", 1.2)]
    assert read(path).roles == [None, "other"]


@pytest.mark.parametrize(
    ("label", "unit", "step", "found"),
    [("TRIGGER", "", 3, [("3", 1.0)]), ("Trigger", "V", 3, []), ("Marker", "", 0.5, []), ("Grip", "", 3, [])],
)
def test_only_a_trigger_channel_of_whole_numbers_gives_markers(path, label, unit, step, found):
    line = np.repeat([0.0, step, 0, 0], 100)
    edfio.Edf([edfio.EdfSignal(line, 100, label=label, physical_dimension=unit)]).write(path)
    assert markers(path) == found


@pytest.mark.parametrize(
    ("offset", "claim", "message"),
    [(252, b"9999", "9,999 signals"), (256 + 216 * 3, b"99999999" * 2, "bytes in a record")],
)
def test_an_edf_header_that_claims_too_much_is_refused(path, offset, claim, message):
    binaries.edf(path)
    patch(path, offset, claim)
    with pytest.raises(UserError, match=f"{message}, and the limit"):
        opened(path)


def test_c3d_matches_what_ezc3d_wrote(path):
    binaries.c3d(path)
    analog, points = read_all(path)
    assert (analog.rate, analog.roles, points.rate, points.names[0]) == (
        1000,
        ["emg", "force"],
        100,
        "Knee X",
    )
    assert_allclose(analog.samples, VALUES, rtol=1e-6)
    assert_array_equal(points.samples, np.tile([1, 2, 3], (40, 1)))
    assert markers(path) == [("Left Foot Off", 0.25)]


def test_events_in_a_c3d_header_are_markers_and_none_is_doubled(path):
    binaries.old_c3d(path)
    assert markers(path) == [("RHS", 0.125), ("Left Foot Off", 0.25), ("RTO", 0.3)]


def test_a_cut_c3d_gives_its_whole_frames_and_says_so(path):
    binaries.c3d(path)
    path.write_bytes(path.read_bytes()[:-1000])
    samples = read_all(path)[0].samples
    assert_allclose(samples, VALUES[: len(samples)], rtol=1e-6)
    assert f"it holds {len(samples) / 1000} s of the 0.4 s" in opened(path).notes[0]


def test_frames_beyond_those_that_a_c3d_declares_are_told_of(path):
    binaries.c3d(path)
    assert not any("left out" in note for note in opened(path).notes)
    patch(path, 8, struct.pack("<H", 20))
    assert "More follows the 20 frames" in opened(path).notes[0]


LABELS = np.array(["a", "b"], object)
LAYOUTS = {
    "struct": {"trial": {"matrix": VALUES, "labels": LABELS, "Fs": 2000, "gains": [1, 2, 3]}},
    "rows": {"data": VALUES.T, "channel_names": LABELS, "sampling_rate": 2000},
    "vectors": {"a": VALUES[:, 0], "b": VALUES[:, 1], "t": np.arange(400) / 2000},
    "biopac": {"data": VALUES, "labels": ["a", "b"], "isi": 0.5, "isi_units": "ms"},
    "spike2": {
        name: {"values": VALUES[:, at], "interval": 5e-4, "title": name} for at, name in enumerate("ab")
    },
    "info": {"signal": VALUES, "info": {"sampleRate": 2000, "names": LABELS}},
    "labchart": {
        "data": VALUES.T.ravel(),
        "datastart": [[1], [401]],
        "dataend": [[400], [800]],
        "samplerate": [[2000], [2000]],
        "titles": ["a", "b"],
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_mat_layouts_give_the_same_stream(path, layout):
    binaries.mat(path, **LAYOUTS[layout])
    result = read(path)
    assert (result.rate, result.names) == (2000, ["a", "b"])
    assert_array_equal(result.samples, VALUES)


def test_mat_rates_of_their_own_make_streams(path):
    binaries.mat(path, force=VALUES[:40, 1], fs_force=200, emg=VALUES, fs_emg=2000)
    emg, force = read_all(path)
    assert (emg.rate, emg.roles, force.stream.name, force.rate) == (2000, ["emg"] * 2, "x.force", 200)


def test_rival_variables_name_the_flag_that_picks_one(path):
    binaries.mat(path, left=VALUES, right=VALUES[:300], fs=2000)
    with pytest.raises(UserError, match="--set variable="):
        opened(path)
    assert_array_equal(read(path, variable="right").samples, VALUES[:300])
    with pytest.raises(UserError, match="Did you mean 'right'"):
        opened(path, variable="rigth")


@pytest.mark.parametrize("length", [400, 150_000])
def test_mat_73_has_labels_and_rate(path, length):
    binaries.mat73(path, noise(length, 2))
    result = read(path)
    assert (result.rate, result.names, result.roles) == (2000, ["EMG a", "EMG b"], ["emg"] * 2)
    assert_array_equal(result.samples, noise(length, 2))


@pytest.mark.parametrize(
    "array",
    [VALUES, VALUES.T, VALUES.astype(">f8"), np.rec.fromarrays(VALUES.T, names="a,b")],
    ids=["columns", "rows", "big-endian", "fields"],
)
def test_npy_reads_in_any_arrangement(path, array):
    binaries.npy(path, array)
    assert_array_equal(read(path, 100).samples, VALUES)


def test_npz_states_names_units_and_roles(path):
    binaries.npz(path, samples=VALUES, rate=50, channels=["a", "b"], units=["V", ""], roles=["sync", "emg"])
    result = read(path)
    assert (result.rate, result.names, result.units, result.roles) == (
        50,
        ["a", "b"],
        ["V", ""],
        ["sync", "emg"],
    )


def test_npy_is_refused_if_pickled_or_larger_than_its_file(path):
    binaries.npy(path, np.array([{}, {}]))
    with pytest.raises(UserError, match="pickled"):
        opened(path, 100)
    binaries.npy(path)
    path.write_bytes(path.read_bytes().replace(b"(400, 2), }      ", b"(400000000, 2), }"))
    with pytest.raises(UserError, match="declares 6,400,000,000 bytes"):
        opened(path, 100)


def test_a_mat_tag_that_would_crash_scipy_is_refused(path):
    binaries.mat(path, emg=VALUES)
    patch(path, path.read_bytes().index(struct.pack("<II", 9, VALUES.nbytes)), b"\x63")
    with pytest.raises(UserError, match="no known type"):
        opened(path, 100)


def test_a_mat_struct_that_claims_too_much_is_refused(path):
    binaries.mat(path)
    patch(path, path.read_bytes().index(struct.pack("<II", 400, 2)), struct.pack("<I", 2**30))
    with pytest.raises(UserError, match="values, and the limit"):
        opened(path)


def test_edf_samples_that_are_annotated_as_filler_are_gaps(path):
    notes = [edfio.EdfAnnotation(onset, lasts, "BAD_ACQ_SKIP") for onset, lasts in [(0.5, 0.25), (3.9, 0.1)]]
    edfio.Edf([edfio.EdfSignal(VALUES[:, 0], 100)], annotations=notes).write(path)
    result = read(path)
    assert_array_equal(result.index, np.r_[:50, 75:390])
    assert_allclose(result.samples[:, 0], VALUES[result.index, 0], atol=1e-4)
    assert not markers(path)


@pytest.mark.parametrize("declared", [0, 96, 2**62])
def test_an_unfinished_rf64_is_whole(path, declared):
    soundfile.write(path, noise(400, 2) / 8, 2000, "PCM_24", format="RF64")
    expected = soundfile.read(path)[0]
    patch(path, path.read_bytes().index(b"ds64") + 16, struct.pack("<Q", declared))
    result = read(path)
    assert_array_equal(result.samples, expected)
    assert result.stream.channels[0].limits == (-1, 1 - 2**-23)


def test_a_sampling_rate_comes_before_any_other_frequency(tmp_path):
    np.savez(tmp_path / "a.npz", emg=noise(50), freq=50, fs=2000)
    assert read(tmp_path / "a.npz").rate == 2000


def test_arrays_beside_trials_do_not_pass_for_the_signal(tmp_path):
    np.savez(tmp_path / "a.npz", trials=noise(3, 100, 2), taps=noise(5), fs=2000)
    with pytest.raises(UserError, match=r"'trials' .* 3 dimensions"):
        opened(tmp_path / "a.npz")
