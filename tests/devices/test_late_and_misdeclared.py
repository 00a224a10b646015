"""Real daemons beside senders that stall, freeze or declare a wrong rate, and daemons that are held."""

import json
import os
import signal
import subprocess
import sys
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

from tests.devices.lsl import troubled
from tests.devices.serial import boards
from tests.devices.serial.emulator import Emulator
from tests.devices.test_faults import Log
from tests.running import Daemon, first, myostream

SLEEPY = """
import os, runpy, sys, time

real, path = time.perf_counter, sys.argv[1]
time.perf_counter = lambda: real() - os.path.getsize(path) / 1000
sys.argv = sys.argv[4:]
runpy.run_module("streamer", run_name="__main__")
"""
"""Runs myostream with a `perf_counter` that has stood still for a millisecond per byte of a file."""


@contextmanager
def sending(prefix, *kinds):
    words = [sys.executable, "-m", troubled.__name__, prefix, *kinds]
    with subprocess.Popen(words, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def held(process):
    import resource  # noqa: F401  (only systems that have it have SIGSTOP)

    process.send_signal(signal.SIGSTOP)
    yield
    process.send_signal(signal.SIGCONT)


def session(folder, prefix, kinds, **ports):
    tables = [f'[source.{kind}]\nfrom = "lsl:{prefix}-{kind}"\n' for kind in kinds]
    tables += [
        f"[source.{name}]\nfrom = '{port.source}'\nprotocol = 'chords'\n" for name, port in ports.items()
    ]
    (folder / "rig.toml").write_text("".join(tables), encoding="utf-8")
    return folder / "rig.toml"


class Run(Log):
    """Markers are kept among the raw messages."""

    def __init__(self, daemon):
        super().__init__(daemon.subscribe("raw", "event"))
        self.daemon = daemon
        self.epoch = daemon.request("status")["epoch"]

    def reaches(self, source, seconds):
        self.until(
            lambda: source in self.raw and self.raw[source][-1].index > seconds * self.raw[source][-1]["rate"]
        )

    def finish(self):
        self.status = self.daemon.request("status")["sources"]
        assert self.daemon.stop() == 0
        self.told = self.daemon.stderr
        return self

    def errors(self, source):
        """Of the time of each message, in seconds."""
        return np.array([each["time"] + self.epoch - each.data[0, 1] for each in self.raw[source]])

    def assert_whole(self, source):
        numbers = np.concatenate([each.data[:, 0] for each in self.raw[source]])
        assert (set(np.diff(numbers) % 2**14), self.status[source]["lost"]) == ({1}, 0), self.told


def markers(subscriber, count):
    return [first(subscriber) for _ in range(count)]


def misbehaving(folder, prefix):
    kinds = ["half", "fast", "ms", "stall", "late", "rare", "codes"]
    with (
        sending(prefix, *kinds),
        Emulator(boards.Chords(), folder / "reset") as reset,
        Emulator(boards.Chords(), folder / "stalling") as stalling,
        Daemon(
            session(folder, prefix, kinds, reset=reset, stalling=stalling), "--record", folder / "r.xdf"
        ) as daemon,
    ):
        late, codes = daemon.subscribe("late/marker"), daemon.subscribe("codes/marker")
        run = Run(daemon)
        run.reaches("stalling", 2)
        run.reaches("reset", 2)
        stalling.stall(3)
        reset.board.rate /= 2
        run.reaches("stall", 12)
        run.until(lambda: not stalling.behind)
        run.late, run.codes = markers(late, 5), markers(codes, 5)
        run.finish()
    run.recorded = json.loads(myostream("info", folder / "r.xdf", "--json").stdout)
    return run


def holding(folder, prefix):
    with (
        sending(prefix, "true", "cues"),
        sending(prefix, "ms") as ending,
        Daemon(session(folder, prefix, ["true", "cues", "ms"])) as daemon,
    ):
        cues, run = daemon.subscribe("cues/marker"), Run(daemon)
        run.reaches("true", 1.5)
        run.reaches("ms", 1.5)
        with held(daemon.process):
            time.sleep(4)
            run.ended = time.time()
            ending.kill()
            time.sleep(1.5)
        run.reaches("true", 9)
        run.until(lambda: "lost" in run.said("ms"))
        run.cues = markers(cues, 30)
        return run.finish()


def freezing(folder, prefix):
    with (
        sending(prefix, "cues") as frozen,
        sending(prefix, "true") as paused,
        Daemon(session(folder, prefix, ["cues", "true"])) as daemon,
    ):
        cues, run = daemon.subscribe("cues/marker"), Run(daemon)
        run.reaches("true", 1.5)
        first(cues)
        with held(frozen):
            began = time.time()
            with held(paused):
                run.until(lambda: run.said("cues"))
                time.sleep(max(began + 5 - time.time(), 0))
            with sending(prefix, "cues"):
                first(cues, lambda marker: float(marker["text"]) > began + 1)
                run.away = time.time() - began
                run.until(lambda: "back" in run.said("cues") and "back" in run.said("true"))
                return run.finish()


def sleeping(folder, prefix):
    (clock := folder / "slept").touch()
    with (
        Emulator(boards.Chords(), folder / "port") as port,
        Daemon(
            session(folder, prefix, [], board=port), prefix=[sys.executable, "-c", SLEEPY, clock]
        ) as daemon,
    ):
        run = Run(daemon)
        run.reaches("board", 2)
        with held(daemon.process):
            port.silent, began = True, time.perf_counter()
            time.sleep(3)
            os.truncate(clock, round(1000 * (time.perf_counter() - began)))
            port.silent = False
        run.until(lambda: any(message.missed for message in run.raw["board"][-50:-30]))
        run.marked = daemon.request("mark", text="awake")["time"] + run.epoch - time.time()
        run.behind = time.time() - run.epoch - daemon.request("status")["sources"]["board"]["time"]
        return run.finish()


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """They mostly wait for real time to pass, so they run at once."""
    with ThreadPoolExecutor(4) as pool:
        started = {
            each: pool.submit(each, tmp_path_factory.mktemp("rig"), f"test{uuid.uuid4().hex[:8]}")
            for each in (misbehaving, holding, freezing, sleeping)
        }
        yield lambda scenario: started[scenario].result()


@pytest.mark.parametrize("source", ["half", "fast"])
def test_an_outlet_is_dated_and_recorded_by_its_true_rate(runs, source):
    run, (declared, true) = runs(misbehaving), troubled.RATES[source]
    assert run.raw[source][-1]["rate"] == pytest.approx(true, rel=0.004)
    assert f"samples a second, not {declared}" in run.told
    assert abs(run.errors(source)[-1]) < 0.05
    assert run.raw[source][-1]["rate"] in [stream["rate"] for stream in run.recorded["streams"]]


def test_a_board_that_changes_its_rate_begins_a_new_part_and_time_runs_on(runs):
    run = runs(misbehaving)
    messages = run.raw["reset"]
    assert messages[-1]["rate"] == pytest.approx(messages[0]["rate"] / 2, rel=0.01)
    assert "rate" in run.said("reset") and (np.diff([each["time"] for each in messages]) > 0).all()
    assert run.status["reset"]["time"] == pytest.approx(run.status["stall"]["time"], abs=0.2)
    run.assert_whole("reset")


def test_stamps_in_milliseconds_give_ordinary_chunks(runs):
    run = runs(misbehaving)
    assert np.mean([len(each.data) for each in run.raw["ms"]]) > 3
    assert np.abs(run.errors("ms")).max() < 0.05


def test_senders_that_stall_and_catch_up_lose_nothing_and_keep_their_time(runs):
    run = runs(misbehaving)
    run.assert_whole("stall")
    run.assert_whole("stalling")
    assert np.abs(run.errors("stall")).max() < 0.05 and "rate" not in run.said("stall") + run.said("stalling")


def test_markers_and_irregular_samples_that_come_late_keep_their_stamps(runs):
    run = runs(misbehaving)
    assert max(abs(each["time"] + run.epoch - float(each["text"])) for each in run.late) < 0.02
    assert np.abs(run.errors("rare")).max() < 0.02


def test_integer_codes_are_markers(runs):
    codes = [int(each["text"]) for each in runs(misbehaving).codes]
    assert codes == list(range(codes[0], codes[0] + 5))


def test_a_held_daemon_keeps_every_sample_and_stamp(runs):
    run = runs(holding)
    run.assert_whole("true")
    assert run.said("true") == [] and np.abs(run.errors("true")).max() < 0.02
    assert max(abs(each["time"] + run.epoch - float(each["text"])) for each in run.cues) < 0.02


def test_what_a_sender_sent_before_it_ended_outlasts_a_held_daemon(runs):
    run = runs(holding)
    run.assert_whole("ms")
    assert run.raw["ms"][-1].data[-1, 1] > run.ended - 0.5


def test_a_frozen_marker_sender_raises_an_alarm_and_gives_way_to_its_successor(runs):
    run = runs(freezing)
    assert run.said("cues") == ["stalled", "lost", "back"] and run.away < 20


def test_a_sender_that_freezes_for_long_is_not_hung_up_on(runs):
    runs(freezing).assert_whole("true")


def test_the_computers_sleep_is_a_counted_gap_and_later_times_are_right(runs):
    run = runs(sleeping)
    before, after = run.raw["board"][0], run.raw["board"][-1]
    assert (after.data[0, 0] - before.data[0, 0] - after.index + before.index) % 2**14 == 0
    assert run.status["board"]["lost"] == pytest.approx(3 * after["rate"], rel=0.1)
    assert "has slept for 3" in run.told and max(abs(run.marked), abs(run.behind)) < 0.5
