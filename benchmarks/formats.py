"""Binary formats: the peak memory of a process that reads a file to its end, beside edfio's and ezc3d's.

Each format is written twice, the second time ten times as long. "Memory" is the peak resident size of a new
process, with the interpreter and its libraries. It needs Linux.
"""

import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.table import Row

SAMPLES = (2_000_000, 20_000_000)
"""Of each of two channels."""
_OURS = "from tests.devices.files.fuzzing import read_whole; read_whole(path)"
_PEERS = {
    "EDF": (
        "edfio",
        "file = edfio.read_edf(path, lazy_load_data=True)\n"
        "for start in range(0, int(file.duration), 10):\n"
        "    [signal.get_data_slice(start, start + 10) for signal in file.signals]",
    ),
    "BDF": ("edfio", "edfio.read_bdf(path)"),
    "C3D": ("ezc3d", "ezc3d.c3d(path)"),
}


def rows() -> Iterator[Row]:
    """A row for each format, and one for its library where ours takes that one's place."""
    from tests.devices.files import natives

    writers: dict[str, Callable[..., Path]] = {
        "Biopac": natives.acq,
        "Spike2": lambda path, counts: natives.smr(
            path, *(natives.wave("EMG", "uV", column, 0.5) for column in counts.T), block=16_000
        ),
        "BrainVision": natives.brainvision,
        "WFDB": natives.physionet,
        "Poly5": natives.poly5,
        "EDF": lambda path, counts: _edf(path, counts, "Edf"),
        "BDF": lambda path, counts: _edf(path, counts, "Bdf"),
        "C3D": _c3d,
    }
    for name, write in writers.items():
        with tempfile.TemporaryDirectory() as folder:
            paths = [
                write(Path(folder, f"n{count}"), counts=np.resize(natives.COUNTS, (count, 2)))
                for count in SAMPLES
            ]
            size = sum(file.stat().st_size for file in Path(folder).glob(f"{paths[1].stem}*")) / 1e6
            less, more = (_peak(_OURS, path) for path in paths)
            label = f"{name} of {size / 10:.0f} and {size:.0f} MB: memory"
            yield Row(label, f"{less:.0f} and {more:.0f} MB", "≤ 1.1 ×", more <= 1.1 * less)
            if name in _PEERS:
                library, code = _PEERS[name]
                less, more = (_peak(f"import {library}\n{code}", path) for path in paths)
                yield Row(f"The same with {library}", f"{less:.0f} and {more:.0f} MB")


def _edf(path: Path, counts: np.ndarray, kind: str) -> Path:
    import edfio

    signal = getattr(edfio, f"{kind}Signal")
    getattr(edfio, kind)([signal(column.astype(float), 1000) for column in counts.T]).write(path)
    return path


def _c3d(path: Path, counts: np.ndarray) -> Path:
    """The same values as 40 channels, since ezc3d writes at most 65,535 frames."""
    import ezc3d

    file, analogs = ezc3d.c3d(), counts.reshape(1, 40, -1).astype(float)
    for group, rate, count in (("POINT", 100, 1), ("ANALOG", 2000, 40)):
        file["parameters"][group]["RATE"]["value"] = [rate]
        file["parameters"][group]["LABELS"]["value"] = [f"c{number}" for number in range(count)]
    file["data"]["points"], file["data"]["analogs"] = np.ones((4, 1, analogs.shape[2] // 20)), analogs
    file.write(str(path := path.with_suffix(".c3d")))
    return path


def _peak(code: str, path: Path) -> float:
    """MB. A child's `ru_maxrss` would start at this process's size."""
    script = f"path = {str(path)!r}\n{code}\nprint(open('/proc/self/status').read())"
    root = Path(__file__).parent.parent
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, check=True, timeout=300, cwd=root
    )
    return int(re.findall(rb"VmHWM:\s*(\d+)", done.stdout)[0]) * 1024 / 1e6
