"""A real daemon, and devices that are unplugged, go silent, babble and come back."""

import os
import time
import uuid
from contextlib import ExitStack

import numpy as np

from tests.devices.lsl.sender import RATE, sending
from tests.devices.serial import boards
from tests.devices.serial.emulator import Emulator
from tests.running import Daemon, first, refusal

SESSION = """
[source.pulled]
from = "serial:{folder}/pulled"
protocol = "cyton"

[source.silent]
from = "serial:{folder}/silent"
protocol = "chords"

[source.garbled]
from = "serial:{folder}/garbled"
protocol = "olimex"
rate = 250

[source.restarted]
from = "serial:{folder}/restarted"
protocol = "bitalino"
rate = 100
emg = ["A1"]

[source.steady]
from = "serial:{folder}/steady"
rate = 200

[source.outlet]
from = "lsl:{prefix}-emg"
"""


class Log:
    """Every source's events and raw chunks, in order."""

    def __init__(self, subscriber):
        self.subscriber, self.events, self.raw = subscriber, {}, {}

    def until(self, condition):
        def take(message):
            if message.header.get("event") in ("quality", "role"):  # the boards' test pattern is no EMG
                return False
            (self.raw if message.kind == "raw" else self.events).setdefault(message.source, []).append(
                message
            )
            return condition()

        first(self.subscriber, take)

    def said(self, source):
        return [message["event"] for message in self.events.get(source, [])]


def test_each_fault_raises_an_alarm_and_the_source_resumes_with_its_gap_counted(tmp_path):
    prefix = f"test{uuid.uuid4().hex[:8]}"
    (tmp_path / "rig.toml").write_text(SESSION.format(folder=tmp_path, prefix=prefix), encoding="utf-8")
    kinds = {"pulled": boards.Cyton(), "silent": boards.Chords(), "garbled": boards.Olimex()}
    kinds |= {"restarted": boards.Bitalino(), "steady": boards.Text(rate=200.0)}
    with ExitStack() as stack:
        rig = {
            name: stack.enter_context(Emulator(board, tmp_path / name, 0.02)) for name, board in kinds.items()
        }
        sender = stack.enter_context(sending(prefix))
        daemon = stack.enter_context(Daemon(tmp_path / "rig.toml"))
        log = Log(daemon.subscribe("raw", "event"))
        log.until(lambda: len(log.raw) == 6 and min(map(len, log.raw.values())) > 20)

        rig["pulled"].unplug()
        rig["silent"].silent = True
        rig["garbled"].damage = lambda n, frame: os.urandom(len(frame))
        rig["restarted"].board.reset()
        sender.kill()
        died = time.perf_counter()
        faulty = ["pulled", "silent", "garbled", "restarted", "outlet"]
        log.until(lambda: all(map(log.said, faulty)))
        log.until(lambda: "Bytes arrive but no valid frames" in log.events["garbled"][-1]["text"])
        assert [log.said(name)[0] for name in faulty] == ["lost", "stalled", "stalled", "stalled", "lost"]

        rig["pulled"].plug()
        rig["silent"].silent = False
        rig["garbled"].drop()
        stack.enter_context(sending(prefix))
        away = time.perf_counter() - died
        log.until(lambda: all("back" in log.said(name) and log.raw[name][-1].missed == 0 for name in faulty))
        log.until(lambda: all(any(message.missed for message in log.raw[name]) for name in faulty))
        status = daemon.request("status")["sources"]
        assert daemon.stop() == 0
        assert not rig["restarted"].board.threshold_set

    for name, per_count in [
        ("pulled", 4500 / 24 / (2**23 - 1)),
        ("silent", 1),
        ("restarted", 3300 / 1009 / 1024),
    ]:
        before, after = log.raw[name][0], log.raw[name][-1]
        steps = {"pulled": 2**23, "silent": 2**14, "restarted": 1024}[name]
        error = (after.data[0, 0] - before.data[0, 0]) / per_count - (after.index - before.index)
        # A device that never restarted has its counter, and so an exact gap. The others have the clock.
        assert abs((error + steps / 2) % steps - steps / 2) <= (
            0 if name == "silent" else 0.5 * before["rate"]
        )
        assert status[name]["lost"] == sum(message.missed for message in log.raw[name])
    assert log.events["outlet"][-1]["lost"] > (away - 0.5) * RATE
    assert (log.said("steady"), status["steady"]["lost"]) == ([], 0)
    steady = np.concatenate([message.data[:, 0] for message in log.raw["steady"]])
    assert set(np.diff(steady) % 1024) == {1}


def test_a_misspelt_port_as_the_only_source_is_refused(tmp_path):
    assert "There is no serial port" in refusal("run", f"serial:{tmp_path}/typo")
