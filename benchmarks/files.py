"""File readers: the memory and the start of a file ten times as long, and the speed of text.

Each file has 8 channels of noise at 2 kHz, for 15 s and for 150 s. A new process opens it and takes the
first chunk and marker, then reads it to its end. "Start" is that process's CPU time up to the first chunk and
marker, imports included, as the least of three runs. "Memory" is the peak of Python's and NumPy's
allocations from opening to the end, by tracemalloc in a run of its own. It leaves out the interpreter and the
libraries, so the ratio is stricter than one of whole processes would be.
"""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.table import Row, side_by_side
from devices.files import open_file
from streamer.streams import Recording, Source

RATE = 2000
SECONDS = (15, 150)


def rows() -> Iterator[Row]:
    """Long over short for each format, then text beside `numpy.loadtxt`."""
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("wav", "csv", "edf"):
            short, long = (_write(Path(folder, f"{seconds}.{suffix}"), seconds) for seconds in SECONDS)
            for measure, runs, limit in (("memory", 1, 1.1), ("start", 3, 1.2)):
                less, more = (min(_measured(measure, path) for _ in range(runs)) for path in (short, long))
                amounts = f"{less:.3g} and {more:.3g} {'MB' if measure == 'memory' else 's'}"
                label = f"{suffix.upper()} ten times as long: {measure}"
                yield Row(label, f"{more / less:.2f} × ({amounts})", f"≤ {limit} ×", more / less <= limit)
        text = Path(folder, f"{SECONDS[1]}.csv")
        ours, bare = side_by_side(
            lambda: _drain(_open(text)),
            lambda: np.loadtxt(text, delimiter=",", skiprows=1),
            repeat=1,
            rounds=3,
        )
        speed = text.stat().st_size / ours / 1e6
        yield Row("Time to read CSV, over numpy.loadtxt's", f"{ours / bare:.2f} × ({speed:.0f} MB/s)")


def _write(path: Path, seconds: int) -> Path:
    samples = np.random.default_rng(0).uniform(-1, 1, (seconds * RATE, 8))
    if path.suffix == ".wav":
        import soundfile

        soundfile.write(path, samples, RATE)
    elif path.suffix == ".edf":
        import edfio

        edfio.Edf([edfio.EdfSignal(column, RATE) for column in samples.T], annotations=[]).write(path)
    else:
        table = np.column_stack([np.arange(len(samples)) / RATE, samples])
        np.savetxt(path, table, "%.4f", ",", header="time," + ",".join("abcdefgh"), comments="")
    return path


def _open(path: Path) -> Recording:
    return open_file(Source("file", "file", str(path)))


def _drain(recording: Recording) -> int:
    return sum(len(chunk.samples) for chunk in recording.chunks("file"))


def _measured(measure: str, path: Path) -> float:
    command = [sys.executable, "-m", __name__, measure, str(path)]
    root = Path(__file__).parent.parent
    return float(subprocess.run(command, capture_output=True, check=True, timeout=60, cwd=root).stdout)


def _measure(measure: str, path: Path) -> float:
    recording = _open(path)
    next(recording.chunks("file"))
    next(iter(recording.markers()), None)
    if measure == "start":
        return time.process_time()
    tracemalloc.start()
    _drain(_open(path))
    return tracemalloc.get_traced_memory()[1] / 1e6


if __name__ == "__main__":
    print(_measure(sys.argv[1], Path(sys.argv[2])))
