"""Files of made-up values in the layouts of other people's software."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.devices.files import binaries
from tests.devices.files.reading import LAYOUTS, markers, noise, opened, read, read_all

BIOPAC = {"EMG (30 - 500 Hz)": ("mV", "emg", 0.0125), "Clench Force": ("kg", "force", 0)}
PLOTTED = {"emg": ("", "emg", 512), "env": ("", "envelope", 30)}
MAIN_STREAMS = {
    # The rate, the samples, and the unit, role and first value of some channels
    "biopac_notime.txt": (1000, 700, BIOPAC),
    "biopac_min.txt": (1000, 700, BIOPAC),
    "biopac_sec.csv": (1000, 700, BIOPAC),
    "spike2_int16.mat": (2000, 2000, {"EMG": ("mV", "emg", 6554 * 5 / 32768)}),
    "opensignals.h5": (1000, 2000, {"PORT3_CHN1": ("mV", "emg", (33000 / 65536 - 0.5) * 3)}),
    "arduino_monitor_labels.txt": (200, 800, PLOTTED),
    "arduino_plotter_labels.txt": (None, 900, PLOTTED),
    "labelled_lines.txt": (None, 400, {"a": ("", None, 0.61), "b": ("", None, 0.23), "c": ("", None, 0.89)}),
    "discover_142.csv": (1259, 400, {"Sensor 2 (10002): EMG 1": ("", "emg", -0.025)}),
    "discover_link.csv": (1925.9259, 400, {"Sensor 1 (10001): EMG 1": ("mV", "emg", 0.0125)}),
    "sheet.xlsx": (1000, 799, {"EMG": ("mV", "emg", 0.0125)}),
    "openbci_sd.TXT": (250, 400, {"EXG Channel 0": ("µV", None, 0x49A0 * 0.02235)}),
    "openbci_wifi_daisy.txt": (1000, 200, {"EXG Channel 7": ("µV", None, 103.33)}),
    "BrainFlow-RAW_0.csv": (250, 100, {"EXG Channel 0": ("µV", None, 21.61), "Other 0": ("", "other", 192)}),
    "qualisys_a.tsv": (1000, 700, {"TA_R": ("", None, 0.0125), "SOL_R": ("", None, -0.025)}),
    "otb.mat": (2048, 900, {"acquired data": ("%(MVC)", "force", 0)}),
    "shimmer_uncal.csv": (512, 400, {"S1_EMG_CH1_24BIT_UNCAL": ("", "emg", 125)}),
    "biosppy.txt": (1000, 900, {"EMG": ("", "emg", 2048)}),
    "bts.emt": (1000, 700, {"Frame": ("", "other", 0), "Right Soleus": ("mV", None, -0.025)}),
    "labchart.mat": (1000, 1000, {"Biceps": ("V", None, -3.8789e-05)}),
    "xsens.txt": (100, 400, {"Acc_Z": ("", "accel", 9.856814)}),
}


@pytest.mark.parametrize("name", MAIN_STREAMS)
def test_the_main_stream_has_its_rate_length_and_channels(name):
    rate, length, channels = MAIN_STREAMS[name]
    main = read_all(LAYOUTS / name, None if rate else 100)[0]
    assert (main.rate, len(main.samples), main.index[-1]) == (rate or 100, length, length - 1)
    for channel, (unit, role, first) in channels.items():
        at = main.names.index(channel)
        assert (main.units[at], main.roles[at]) == (unit, role)
        assert main.samples[0, at] == pytest.approx(first, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "rate", "shape", "first"),
    [
        ("discover_142.csv", 148, (47, 1), -0.9901866),
        ("discover_link.csv", 0, (40, 1), 0),
        ("openbci_sd.TXT", 25, (40, 3), 0.002),
        ("openbci_wifi_daisy.txt", 250, (50, 8), 108.21),
    ],
)
def test_slower_channels_are_a_stream_of_their_own(name, rate, shape, first):
    _, slow = read_all(LAYOUTS / name)
    assert (slow.rate, slow.samples.shape, slow.samples[0, 0]) == (rate, shape, first)


def test_irregular_values_keep_their_times():
    chunks = opened(LAYOUTS / "discover_link.csv").chunks("x.irregular")
    assert_allclose([chunk.stamp for chunk in chunks][:3], [4.19, 4.570619, 7.149167])


def test_only_the_electrodes_may_be_emg():
    assert read(LAYOUTS / "otb.mat").roles == [None] * 4 + ["other", "force"]
    assert read(LAYOUTS / "BrainFlow-RAW_0.csv").roles == [
        "other",
        *[None] * 8,
        *["accel"] * 3,
        *["other"] * 11,
    ]


@pytest.mark.parametrize(("columns", "by_pandas"), [(23, False), (24, True)])
def test_brainflows_rows_are_known_without_markers_and_through_pandas(saved, columns, by_pandas):
    rows = [line.split("\t")[:columns] for line in (LAYOUTS / "BrainFlow-RAW_0.csv").read_text().splitlines()]
    if by_pandas:
        rows = [["", *range(columns)], *([number, *row] for number, row in enumerate(rows))]
    result = read(saved("".join(";".join(map(str, row)) + "\n" for row in rows)))
    electrodes = [at for at, role in enumerate(result.roles) if role is None]
    assert_allclose(result.samples[:, electrodes], read(LAYOUTS / "BrainFlow-RAW_0.csv").samples[:, 1:9])


def test_each_struct_of_an_array_gives_its_own_channels_unit(tmp_path):
    about = np.array([("EMG", "mV"), ("Grip", "N")], [("title", "O"), ("units", "O")])
    binaries.mat(tmp_path / "a.mat", wave={"values": noise(100, 2), "interval": 0.001, "chaninfo": about})
    assert read(tmp_path / "a.mat").units == ["mV", "N"]


def test_labchart_blocks_follow_each_other_with_their_comments(tmp_path):
    assert markers(LAYOUTS / "labchart.mat") == [("lift", 0.45)]
    counts = np.arange(400, dtype="i2")
    blocks = {"datastart": [[1, 201]], "dataend": [[200, 400]], "samplerate": [[100, 100]]}
    scale = {"scaleunits": [[0.5, 0.5]], "scaleoffset": [[2, 2]]}
    comments = {"com": [[-1, 2, 50, 1, 1]], "comtext": ["go"], "tickrate": [[100], [100]]}
    binaries.mat(tmp_path / "a.mat", data=counts, titles=["TA"], **blocks, **scale, **comments)
    first, second = read_all(tmp_path / "a.mat")
    assert (first.stream.start, second.stream.start, markers(tmp_path / "a.mat")) == (0, 2, [("go", 2.5)])
    assert_allclose(np.r_[first.samples, second.samples][:, 0], (counts + 2) / 2)


def test_spike2_events_are_markers_and_real_values_keep_their_scale(tmp_path):
    wave = {"title": "EMG", "values": noise(100), "interval": 0.001, "scale": 0.5, "offset": 1.0}
    events = {"title": "Stim", "resolution": 1e-6, "times": np.arange(1, 91) / 1000}
    binaries.mat(tmp_path / "a.mat", Ch1=wave, Ch2=events)
    assert_allclose(read(tmp_path / "a.mat").samples[:, 0], noise(100))
    assert markers(tmp_path / "a.mat")[:2] == [("Stim", 0.001), ("Stim", 0.002)]
