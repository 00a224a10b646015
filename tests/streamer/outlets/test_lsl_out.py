import time

import numpy as np
import pylsl
import pytest

from tests.running import DEADLINE, Daemon, first, free_port, wait_for


def open_inlet(name):
    [found] = wait_for(lambda: pylsl.resolve_byprop("name", name, timeout=2.0))
    inlet = pylsl.StreamInlet(found)
    inlet.open_stream(DEADLINE)
    return inlet


def test_topics_are_lsl_streams_with_labels_units_and_even_stamps():
    name = f"arm{free_port()}"
    with Daemon("sim", "--name", name, "--lsl") as daemon:
        bus = daemon.subscribe(f"{name}/envelope")
        heard = [first(bus)]
        envelope, bursts = open_inlet(f"{name}-envelope"), open_inlet(f"{name}-burst")
        values, stamps = envelope.pull_chunk(DEADLINE, 100)
        now = pylsl.local_clock()
        (text,), _ = bursts.pull_sample(DEADLINE)
        info = envelope.info(DEADLINE)
        while not (match := np.flatnonzero(heard[-1].data[:, 0] == values[0][0])).size:
            heard.append(first(bus))
        started = daemon.request("status")["epoch"] + max(pylsl.local_clock() - time.time() for _ in range(9))
        origin = stamps[0] - heard[-1].time - match[0] / 200
        assert (info.get_channel_labels(), info.get_channel_units()) == (["emg1", "emg2"], ["microvolts"] * 2)
        assert (info.type(), info.nominal_srate(), bursts.info(DEADLINE).type()) == ("EMG", 200, "Markers")
        assert info.source_id().endswith(f":{name}-envelope")
        assert text.split()[0] in ("emg1", "emg2") and text.split()[1] in ("on", "off")
        np.testing.assert_allclose(np.diff(stamps), 1 / 200, atol=1e-6)
        assert stamps[-1] <= now and origin == pytest.approx(started, abs=0.01)
        del envelope, bursts
