"""Child processes that never outlive a benchmark."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from streamer import NoDaemon, request

ROOT = Path(__file__).parent.parent.parent
PATIENCE = 120.0
"""Seconds, enough for a first run to compile on a busy machine."""
T = TypeVar("T")


class Child:
    """A context manager. It has a process group, so that what it starts ends with it."""

    def __init__(self, *words: object, env: Mapping[str, str] | None = None) -> None:
        self._words = [str(word) for word in words]
        self._log = tempfile.TemporaryFile("a+b")  # noqa: SIM115
        threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        self.process = subprocess.Popen(
            self._words,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=self._log,
            cwd=ROOT,
            env={**threads, **os.environ, "LSLAPICFG": str(ROOT / "tests" / "lsl_api.cfg"), **(env or {})},
            process_group=0,
        )

    def __enter__(self) -> "Child":
        return self

    def __exit__(self, *_: object) -> None:
        self.send(signal.SIGKILL)
        self.process.wait(PATIENCE)
        self._log.close()

    @property
    def stderr(self) -> str:
        self._log.seek(0)
        return self._log.read().decode(errors="replace")

    def send(self, number: int) -> None:
        """Signal it and its own children."""
        if self.process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, number)

    def check(self) -> None:
        """Raise if it has failed."""
        if code := self.process.poll():
            raise RuntimeError(f"{' '.join(self._words)} exited with {code}:\n{self.stderr}")

    def until(self, condition: Callable[[], T | None]) -> T:
        """The first true result of `condition`, which this process is to bring about."""
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            self.check()
            if time.monotonic() > deadline:
                raise TimeoutError(f"{' '.join(self._words)} does not get on:\n{self.stderr}")
            time.sleep(0.02)
        return result


def module(name: str, *words: object, env: Mapping[str, str] | None = None) -> Child:
    """`python -m NAME WORDS`."""
    return Child(sys.executable, "-m", name, *words, env=env)


def myostream(*words: object, env: Mapping[str, str] | None = None) -> Child:
    """The installed command."""
    return Child(Path(sys.executable).with_name("myostream"), *words, env=env)


def status(bus: str) -> dict[str, Any] | None:
    """A daemon's status, or None while it does not answer."""
    try:
        return request("status", bus=bus, timeout=2.0)
    except NoDaemon:
        return None


def with_adapter(folder: Path, scheme: str, target: str) -> dict[str, str]:
    """An environment in which myostream finds one more adapter, as if a package had brought it."""
    info = folder / f"{scheme}-0.dist-info"
    info.mkdir(exist_ok=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {scheme}\nVersion: 0\n", encoding="utf-8")
    (info / "entry_points.txt").write_text(f"[myostream.devices]\n{scheme} = {target}\n", encoding="utf-8")
    return {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])}


@contextmanager
def scratch() -> Iterator[Path]:
    """A folder that is deleted afterwards."""
    with tempfile.TemporaryDirectory(prefix="myostream-") as name:
        yield Path(name)
