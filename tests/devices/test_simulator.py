import json
import runpy
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
import soundfile

from devices.simulator import open_simulator
from streamer.errors import UserError
from streamer.streams import Recording, Source

REPLAY_DATA = Path(__file__).parents[2] / "replay_data"


def simulator(rate=None, **options):
    return open_simulator(Source("sim", "sim", "", rate, options=options))


def samples(recording):
    return np.vstack([chunk.samples for chunk in recording.chunks("sim")])


def test_default_is_an_endless_recording_with_every_role():
    recording = simulator()
    (stream,) = recording.streams
    assert isinstance(recording, Recording)
    assert [channel.role for channel in stream.channels] == ["emg"] * 2 + ["accel"] * 3 + ["force", "sync"]
    chunk = next(islice(recording.chunks("sim"), 100, None))
    assert (stream.rate, chunk.index, chunk.samples.shape) == (2000, 20_000, (200, 7))


def test_lost_packets_leave_gaps_and_change_no_other_sample():
    whole = samples(simulator(seconds=20))
    chunks = list(simulator(seconds=20, loss=0.2).chunks("sim"))
    assert chunks[0].index == 0
    assert sum(len(chunk.samples) for chunk in chunks) / len(whole) == pytest.approx(0.8, abs=0.03)
    for chunk in chunks:
        np.testing.assert_allclose(chunk.samples, whole[chunk.index :][: len(chunk.samples)], atol=1e-9)


def test_two_clocks_see_one_code_and_one_subject():
    reference = samples(simulator(20_000, seconds=6))
    other = samples(simulator(1000, seconds=4, drift_ppm=-900, lag=1.5))
    same_instant = reference[np.round((1.5 + np.arange(4000) / 999.1) * 20_000).astype(int)]
    assert np.mean(same_instant[:, -1] == other[:, -1]) > 0.995
    np.testing.assert_allclose(same_instant[:, -2], other[:, -2], atol=1)


def test_stamps_are_true_time_plus_latency():
    recording = simulator(1000, seconds=1, drift_ppm=1000, lag=4, latency=0.03)
    *_, last = recording.chunks("sim")
    assert recording.streams[0].start == 4
    assert last.stamp == pytest.approx(4.03 + 999 / 1001)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"chanels": 3}, "Did you mean 'channels'"),
        ({"loss": 1}, "loss"),
        ({"snr": float("nan")}, "snr"),
        ({"channels": 4000, "rate": 1e6}, "Give a rate from 1 to 5000 Hz"),
    ],
)
def test_impossible_setting_is_refused(settings, message):
    with pytest.raises(UserError, match=message):
        simulator(**settings)


def test_replay_data_is_what_its_script_makes(tmp_path):
    runpy.run_path(str(REPLAY_DATA / "make.py"))["make"](tmp_path)
    made, kept = (json.loads((folder / "truth.json").read_bytes()) for folder in (tmp_path, REPLAY_DATA))
    assert made == kept
    for name in ("biceps.wav", "daq.wav", "arm.wav"):
        made, kept = (soundfile.read(folder / name)[0] for folder in (tmp_path, REPLAY_DATA))
        np.testing.assert_allclose(made, kept, atol=1e-4)
