"""The LSL adapter against real liblsl in other processes."""

import shlex
import subprocess
import sys
import time
import uuid
from importlib.util import find_spec

import numpy as np
import pytest

from streamer.errors import DeviceLost, UserError
from streamer.streams import Channel
from tests.devices.listening import Listener
from tests.devices.lsl.sender import LOST, RATE, sending
from tests.running import printed, wait_for

PLAYER = """
import sys, time
import mne, numpy as np
from mne_lsl.player import PlayerLSL

info = mne.create_info(["flexor", "extensor", "STI"], 1000, ["emg", "emg", "stim"])
raw = mne.io.RawArray(np.arange(120_000) * np.array([[1e-6], [-1e-6], [0]]), info)
player = PlayerLSL(raw, chunk_size=20, name=sys.argv[1]).start()
time.sleep(100)
"""


def unique():
    return f"test{uuid.uuid4().hex[:8]}"


@pytest.fixture(scope="module")
def prefix():
    with sending(prefix := unique()):
        yield prefix


def test_channels_gaps_and_corrected_stamps_by_name(prefix):
    with Listener(f"lsl:{prefix}-emg") as listener:
        listener.until(lambda: listener.count > 300 and listener.chunks[-1].index > listener.count)
    assert listener.streams[0].rate == RATE
    assert listener.channels == (
        Channel("biceps", "µV", "emg"),
        Channel("biceps_2", "mV", "emg"),
        Channel("lift", "g", "accel"),
        Channel("ch4", "", "emg"),
    )
    numbers = listener.samples[:, 0]
    np.testing.assert_array_equal(listener.indices, numbers - numbers[0])
    assert set(np.diff(numbers)) == {1, len(LOST) + 1}
    assert max(abs(chunk.stamp - chunk.samples[-1, 1]) for chunk in listener.chunks) < 0.02


def test_integers_by_type(prefix):
    with Listener(f"lsl:{prefix}-TYPE") as listener:
        samples = listener.take(100).samples
    assert samples.dtype == np.int16
    np.testing.assert_array_equal(samples, np.outer(samples[0, 0] + listener.indices, [1, -1]))


def test_an_irregular_stream_comes_sample_by_sample(prefix):
    with Listener(f"lsl:source_id={prefix}.rare") as listener:
        listener.take(6)
    assert (listener.streams[0].rate, listener.channels[0].role) == (0, "force")
    assert [chunk.index for chunk in listener.chunks] == list(range(listener.count))
    assert set(np.diff(listener.samples[:, 0])) == {0.5, 4.5}


def test_unix_stamps_from_this_machine_are_converted(prefix):
    with Listener(f"lsl:{prefix}-unix") as listener:
        listener.take(6)
    assert np.median([abs(chunk.stamp - chunk.samples[0, 0]) for chunk in listener.chunks]) < 0.002


def test_strings_become_markers(prefix):
    with Listener(f"lsl:{prefix}-cues") as listener:
        listener.until(lambda: len(listener.markers) > 2)
    assert not listener.streams
    for marker in listener.markers:
        assert marker.stamp == pytest.approx(float(marker.text.removeprefix("go, é ")), abs=0.02)


def test_devices_lists_each_stream_with_its_line(prefix):
    def listed():
        found = {each["source"]: each for each in printed("devices", "--json")[0]["devices"]}
        return {f"lsl:{prefix}-emg", f"lsl:{prefix}-it's counts"} <= found.keys() and found

    found = wait_for(listed)
    assert "EMG, 4 channels at 500 Hz" in found[f"lsl:{prefix}-emg"]["description"]
    assert all(shlex.split(each["command"]) == ["myostream", "run", source] for source, each in found.items())


def test_it_waits_for_a_stream_says_so_and_notices_its_death():
    with Listener(f"lsl:{(name := unique())}-emg") as listener:
        listener.until(lambda: listener.notices)
        assert listener.notices[0].text.startswith(f"Waiting for an LSL stream '{name}-emg'")
        with sending(name):
            listener.take(10)
        with pytest.raises(DeviceLost, match="has gone"):
            listener.until(lambda: False)


def test_64_bit_integers_are_refused_where_pylsl_cannot_read_them(monkeypatch):
    import pylsl

    def as_on_windows(*_):
        raise NotImplementedError("int64 support isn't enabled on your platform")

    monkeypatch.setattr(pylsl.inlet, "fmt2pull_chunk", [as_on_windows] * 8)
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name := unique(), "EMG", 1, 100, "int64", name))
    with Listener(f"lsl:{name}") as listener, pytest.raises(UserError, match=r"64-bit integers.*int32"):
        listener.until(lambda: listener.streams)
    del outlet


def test_a_marker_outlet_that_is_made_anew_at_once_loses_no_later_marker():
    import pylsl

    def outlet():
        return pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0, "string", name))

    def listen(seconds):
        end = time.monotonic() + seconds
        listener.until(lambda: time.monotonic() > end)

    name = unique()
    with Listener(f"lsl:{name}") as listener:
        cues = outlet()
        listener.until(cues.have_consumers)
        cues.push_sample(["first"])
        listener.until(lambda: listener.markers)
        del cues
        cues = outlet()
        assert cues.wait_for_consumers(30)
        listen(2)
        cues.push_sample(["second"])
        listener.until(lambda: len(listener.markers) == 2)
        assert any(notice.warning and "started again" in notice.text for notice in listener.notices)
        del cues
        with pytest.raises(DeviceLost, match="has gone"):
            listen(30)


def test_a_stream_must_be_named():
    with pytest.raises(UserError, match="lsl:type=EMG"):
        Listener("lsl:")


def test_mne_lsls_player_is_read():
    if not find_spec("mne_lsl"):
        pytest.skip("mne-lsl is not installed")
    name = unique()
    with (
        subprocess.Popen([sys.executable, "-c", PLAYER, name]) as player,
        Listener(f"lsl:{name}") as listener,
    ):
        try:
            listener.until(lambda: listener.count > 1000, timeout=90)
        finally:
            player.kill()
    assert listener.channels == (
        Channel("flexor", "V", "emg"),
        Channel("extensor", "V", "emg"),
        Channel("STI", "", "other"),
    )
    expected = listener.samples[0, 0] + 1e-6 * listener.indices
    np.testing.assert_allclose(listener.samples[:, :2], np.outer(expected, [1, -1]), atol=1e-8)
