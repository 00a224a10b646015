"""How soon myostream is of use, beside `python -c "import scipy.signal"`.

The commands take turns, after one untimed turn that fills the caches; the results are medians. Each clock
starts before the process does. That of SciPy and of `--help` stops when the process has ended. That of a
first envelope stops when a subscriber, which was waiting and tries to connect every 50 ms, has the message.

The first run gets an empty Numba cache, and records an emulated serial board that is sending all along. It
must say that it is compiling. The recording must hold every frame from the port's opening on, within 2 s of
the command, and the envelope must be whole.

Needs Linux or macOS. One part: `python -m benchmarks.start warm`, or `first`.
"""

import argparse
import statistics
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from benchmarks.peers.processes import PATIENCE, ROOT, Child, myostream, scratch
from benchmarks.peers.serial_routes import RATE, session_table
from benchmarks.table import Row, print_rows
from streamer import Subscriber
from tests.devices.serial.boards import Binary
from tests.devices.serial.emulator import Emulator
from tests.running import free_bus

PARTS = ("warm", "first")


def rows(parts: Sequence[str] = PARTS, rounds: int = 7) -> Iterator[Row]:
    if "warm" in parts:
        yield from _warm(rounds)
    if "first" in parts:
        yield from _first_run()


def _warm(rounds: int) -> Iterator[Row]:
    calls: dict[str, Callable[[], float]] = {
        "SciPy": partial(_to_end, partial(Child, sys.executable, "-c", "import scipy.signal")),
        "`--help`": partial(_to_end, partial(myostream, "--help")),
        "First envelope of a file": partial(_to_envelope, ROOT / "replay_data" / "biceps.wav"),
        "First envelope of the simulator": partial(_to_envelope, "sim"),
    }
    turns = [[call() for call in calls.values()] for _ in range(1 + rounds)][1:]
    taken = dict(zip(calls, map(statistics.median, zip(*turns, strict=True)), strict=True))
    theirs = taken.pop("SciPy")
    for name, ours in taken.items():
        target, limit = ("a third", 1 / 3) if "help" in name else ("3 times", 3)
        result = f"{ours / theirs:.2f} times the import of scipy.signal ({ours:.2f} and {theirs:.2f} s)"
        yield Row(f"{name}, warm cache", result, f"at most {target}", ours / theirs <= limit)


def _to_end(start: Callable[[], Child]) -> float:
    began = time.perf_counter()
    with start() as child:
        # `wait` with a timeout looks only every 50 ms.
        while child.process.poll() is None and time.perf_counter() < began + PATIENCE:
            time.sleep(0.002)
        child.check()
        return time.perf_counter() - began


def _to_envelope(source: object) -> float:
    with Subscriber("envelope", bus=(bus := free_bus())) as subscriber:
        began = time.perf_counter()
        with myostream("run", source, "--bus", bus, "--seconds", PATIENCE) as daemon:
            if subscriber.receive(PATIENCE) is None:
                raise TimeoutError(f"no envelope comes:\n{daemon.stderr}")
            return time.perf_counter() - began


def _first_run(seconds: int = 5) -> Iterator[Row]:
    import pyxdf

    bus, board, heard = free_bus(), Binary(), []
    with scratch() as folder, Emulator(board, folder / "port"), Subscriber("serial/envelope", bus=bus) as app:
        session, record = folder / "session.toml", folder / "first.xdf"
        session.write_text(session_table("serial", folder / "port", "binary"), encoding="utf-8")
        words = "run", session, "--seconds", seconds, "--record", record, "--bus", bus
        began = time.perf_counter()
        with myostream(*words, env={"NUMBA_CACHE_DIR": str(folder / "cache")}) as daemon:
            while (message := app.receive()) is not None or daemon.process.poll() is None:
                heard += [(time.perf_counter(), message)] if message else []
                if time.perf_counter() > began + PATIENCE:
                    raise TimeoutError(f"the first run does not end:\n{daemon.stderr}")
            daemon.check()
            said = "compiling" in daemon.stderr.lower()
        raw = pyxdf.load_xdf(record, [{"name": "serial"}])[0][0]["time_series"]
    result = f"first envelope after {heard[0][0] - began:.1f} s; {'says' if said else 'does not say'} so"
    yield Row("A first run, which compiles", result, "says that it is compiling", said)
    first = int(raw[0, 0]) % 2**board.bits
    whole = np.array_equal(raw, [board.values(first + n) for n in range(len(raw))])
    factor = RATE / heard[0][1]["rate"]
    missed = int(np.ceil(len(raw) / factor)) - sum(len(message.data) for _, message in heard)
    result = f"{len(raw)} samples, {'all' if whole else 'not'} as sent; {missed} of the envelope missing"
    met = whole and not missed and abs(len(raw) / RATE - seconds) < 0.05
    yield Row("A first run, recording a serial board", result, "loses nothing", bool(met))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="One part of the start-up table.")
    parser.add_argument("parts", nargs="+", choices=PARTS)
    parser.add_argument("--rounds", type=int, default=3)
    print_rows(rows(**vars(parser.parse_args())))
