"""Other labs' files, against readers that know each one's layout beforehand."""

import edfio
import ezc3d
import mne
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from tests.devices.files.reading import markers, read, read_all

TEXTS = [
    # File, the rate, whether the file has it, lines of header, separator, the main stream's columns
    ("bursts/biceps_2.csv", 1000, False, 0, ",", [0]),
    ("bursts/bitalino_9.txt", 1000, True, 3, "\t", range(6)),
    ("force/grip_5.txt", 2000, True, 0, "\t", [1, 2]),
    ("force/vernier_37.csv", 10, True, 1, ",", [1]),
    ("force/vernier_37.txt", 10, True, 7, "\t", [1]),
    ("sync/myo_1.csv", 200, True, 1, ",", [*range(1, 9), 10]),
    ("sync/myo_2.csv", 200, True, 1, ",", [*range(1, 9), 10]),
    ("sync/pulses_logged_ms.csv", 1, False, 1, ",", [0]),
    ("velocity/vastus_8mm.csv", 2048, False, 1, ",", range(14)),
    ("formats/delsys_trigno_emgworks.csv", 1259.259, True, 18, ",", [1, 15]),
    ("formats/labchart_head.txt", 100, True, 9, "\t", range(1, 10)),
    ("formats/myoware_serial_hosttime.csv", 10, True, 1, ",", [1]),
    ("formats/openbci_gui_legacy_head.txt", 250, True, 6, ",", range(12)),
    ("formats/openbci_gui_v6_head.txt", 250, True, 5, ",", [*range(22), 23]),
    ("formats/opensignals_plux_two_devices.txt", 1000, True, 3, "\t", range(6)),
]


@pytest.mark.parametrize(("name", "rate", "stated", "header", "separator", "columns"), TEXTS)
def test_text_has_the_right_values(recordings, name, rate, stated, header, separator, columns):
    result = read_all(recordings / name, None if stated else rate)[0]
    expected = np.loadtxt(
        recordings / name, delimiter=separator, skiprows=header, usecols=columns, ndmin=2, encoding="utf-8"
    )
    assert result.rate == rate
    assert_array_equal(result.samples, expected)
    # The armband's own packet counter skips two packets of two samples there.
    assert result.index[-1] + 1 - len(expected) == (4 if "myo_2" in name else 0)


def test_headers_give_roles_and_markers(recordings):
    devices, points = read_all(recordings / "formats/vicon_nexus_two_sections.csv")
    assert (devices.rate, points.rate, devices.roles[-8:], devices.samples[0, -8]) == (
        300,
        100,
        ["emg"] * 8,
        0.0037236,
    )
    leg = read(recordings / "formats/biometrics_uci_5Nmar.txt")
    assert (leg.rate, leg.samples.shape, leg.roles) == (1000, (6563, 5), [None] * 4 + ["other"])
    assert markers(recordings / "formats/labchart_head.txt")[0] == ("INSPI", 1.93)


def test_an_unfinished_wav_has_its_samples(recordings):
    path = recordings / "formats/unfinished.wav"
    assert_array_equal(read(path).samples * 32768, np.fromfile(path, "<i2", offset=44).reshape(3061, 2))


def test_mat_files_match_scipy(recordings):
    path = recordings / "bursts/deltoid_accel_5.mat"
    result = read(path, 2000)
    assert result.roles == ["emg", "accel", "accel", "accel"]
    assert_array_equal(result.samples, scipy.io.loadmat(path, simplify_cells=True)["Test2"]["matrix"])
    assert read(recordings / "velocity/biceps_24mm.mat", 2048).names == ["channel1", "channel2"]


def test_edf_matches_edfio(recordings):
    path = recordings / "formats/myonset_example.edf"
    result = read(path)
    assert (result.rate, result.roles) == (2048, [None] * 4 + ["other"])
    assert_allclose(result.samples.T, [signal.data for signal in edfio.read_edf(path).signals], atol=1e-9)


def test_status_codes_match_mne(recordings):
    path = recordings / "formats/myonset_example.edf"
    raw = mne.io.read_raw_edf(path, verbose="error")
    events = mne.find_events(raw, consecutive=True, shortest_event=1, mask=255, verbose="error")
    assert len(events) == 80
    assert markers(path) == [(str(code), round(sample / 2048, 6)) for sample, _, code in events.tolist()]


def test_c3d_matches_ezc3d(recordings):
    path = recordings / "formats/bmc_Gait.c3d"
    analog, points = read_all(path)
    theirs = ezc3d.c3d(str(path))["data"]
    assert (analog.rate, analog.roles.count(None), analog.roles.count("force")) == (1000, 16, 6)
    assert_allclose(analog.samples.T, theirs["analogs"][0], rtol=1e-6)
    assert_allclose(points.samples, theirs["points"][:3].T.reshape(len(points.samples), -1), rtol=1e-6)
