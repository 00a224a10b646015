import subprocess
import sys
import time

import msgpack
import numpy as np
import pytest
import zmq

from streamer import NoDaemon, Subscriber, UserError, request
from tests.running import DEADLINE, Daemon, first, free_bus, wait_for


@pytest.fixture
def wired():
    """A subscriber to arm/envelope, and a function that sends it frames as a daemon would."""
    bus = free_bus()
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.rcvtimeo = 0, int(DEADLINE * 1000)
        socket.bind(f"tcp://{bus}")
        with Subscriber("arm/envelope", bus=bus) as subscriber:
            assert socket.recv() == b"\x01arm/envelope"
            yield subscriber, socket.send_multipart


def frames(index, values, topic=b"arm/envelope"):
    header = {"index": index, "time": index / 200, "run": 1, "shape": [len(values), 1], "dtype": "<f8"}
    return [topic, msgpack.packb(header), np.array(values, "<f8").tobytes()]


def test_it_reports_how_many_samples_it_missed(wired):
    subscriber, send = wired
    for index in (100, 102, 110):
        send(frames(index, [1, 2]))
    assert [first(subscriber).missed for _ in range(3)] == [0, 0, 6]
    assert subscriber.missed == 6


def test_malformed_and_oversized_messages_are_counted_and_dropped(wired):
    subscriber, send = wired
    send([b"arm/envelope"])
    send([b"arm/envelope", b"\xc1", b""])
    send([*frames(0, [1])[:2], b"short"])
    send(frames(0, np.zeros(2**21 + 1)))
    send(frames(0, [5], b"arm/envelope2"))
    send(frames(0, [7]))
    assert first(subscriber).data.tolist() == [[7]]
    assert subscriber.malformed == 4


def test_latest_gives_the_newest_sample_and_none_once_that_is_stale(wired):
    subscriber, send = wired
    assert subscriber.latest() is None
    send(frames(0, [1, 2]))
    send(frames(2, [3, 4]))
    wait_for(lambda: np.array_equal(subscriber.latest(max_age=DEADLINE), [4]))
    wait_for(lambda: subscriber.latest(max_age=0.05) is None)


def test_it_carries_on_across_a_killed_daemon_and_says_so():
    bus = free_bus()
    with Subscriber("envelope", bus=bus) as subscriber:
        with Daemon("sim", bus=bus):
            assert first(subscriber).index == 0
            first(subscriber, lambda message: message.time > 0.3)
        with Daemon("sim", bus=bus):
            message = first(subscriber, lambda message: message.restarted)
    assert (message.topic, message.index, subscriber.restarts) == ("sim/envelope", 0, 1)


def test_subscribing_loads_nothing_heavy_and_leaves_an_apps_own_dsp_alone(tmp_path):
    (tmp_path / "dsp.py").write_text("MINE = True\n")
    program = (
        "import sys, dsp, streamer\n"
        f"with streamer.Subscriber('envelope', bus='{free_bus()}') as envelope: envelope.latest()\n"
        "print(dsp.MINE, *sorted({'scipy', 'numba', 'devices', 'viewer'} & set(sys.modules)))"
    )
    output = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, timeout=DEADLINE)
    assert output.split() == [b"True"]


def test_a_misspelt_kind_is_refused_rather_than_waited_for():
    with pytest.raises(UserError, match="Did you mean 'envelope'"):
        Subscriber("arm/envelop")


def test_a_request_gives_up_when_no_daemon_answers():
    start = time.monotonic()
    with pytest.raises(NoDaemon, match="Start one with"):
        request("status", bus=free_bus(), timeout=0.1)
    assert time.monotonic() - start >= 0.1
