"""The live sources, each of which notes the fate of every sample and can be made to misbehave.

`python -m benchmarks.soaking.senders FATES ORIGIN` is the LSL sender's process.
"""

import random
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.peers.processes import module
from benchmarks.peers.serial_routes import session_table
from benchmarks.soaking.truth import SPOILED, WHOLE, Truth
from tests.devices.serial.boards import Binary, Board, Chords
from tests.devices.serial.emulator import Emulator

_LSL = Truth("lsl", 2000.0, 8, "float32")
_HARMS: dict[str, Callable[[bytes, int], bytes]] = {
    "a changed byte": lambda frame, at: (
        frame[:at] + bytes([frame[at] ^ random.randint(1, 255)]) + frame[at + 1 :]
    ),
    "a missing byte": lambda frame, at: frame[:at] + frame[at + 1 :],
    "stray bytes": lambda frame, at: frame[:at] + random.randbytes(random.randint(1, 40)) + frame[at:],
    "frames of noise": lambda frame, at: random.randbytes(len(frame)),
    "dropped frames": lambda frame, at: b"",
}


class SerialSender:
    """An emulated board. `checked` says whether its frames have a checksum."""

    def __init__(self, truth: Truth, board: Board, folder: Path, seconds: float, checked: bool) -> None:
        self.truth, self.checked = truth, checked
        self.fates = np.zeros(round(seconds * truth.rate), np.uint8)
        board.counts = lambda n: truth.values(np.array([n]))[0].tolist()  # type: ignore[method-assign]
        self._port = Emulator(board, folder / truth.name)
        self._port.damage = self._pass
        self._harm, self._frames = "", 0
        self.plug, self.unplug = self._port.plug, self._port.unplug

    @property
    def table(self) -> str:
        """Its part of the session file."""
        emg, board = list(range(3, self.truth.channels + 1)), self._port.board
        return session_table(self.truth.name, self._port.path, board.protocol, board.rate, emg=emg)

    def damage(self) -> str:
        """Spoil what comes next, and say how."""
        self._harm = random.choice(list(_HARMS))
        self._frames = random.randint(1, 60) if "frames" in self._harm else 1
        return self._harm

    def hush(self) -> None:
        """Send no more, but stay connected."""
        self._port.silent = True

    def _pass(self, n: int, frame: bytes) -> bytes:
        self.fates[n] = SPOILED if self._frames else WHOLE
        if not self._frames:
            return frame
        self._frames -= 1
        return _HARMS[self._harm](frame, random.randrange(len(frame)))


class LslSender:
    """A process that is killed to unplug it. It leaves out the samples whose fate is already `SPOILED`."""

    truth, checked = _LSL, True

    def __init__(self, folder: Path, seconds: float) -> None:
        self._path, self._origin = folder / "fates", time.perf_counter()
        self.fates = np.memmap(self._path, np.uint8, "w+", shape=round(seconds * _LSL.rate))
        self.table = f"[source.lsl]\nfrom = 'lsl:{folder.name}'\nemg = [3, 4, 5, 6, 7, 8]\n"
        self._process = ExitStack()
        self.unplug = self._process.close

    def plug(self) -> None:
        self._process.enter_context(module(__name__, self._path, self._origin))

    def damage(self) -> str:
        self.fates[self._soon() :][: random.randint(1, 200)] = SPOILED
        return "dropped samples"

    def hush(self) -> None:
        self.fates[self._soon() :] = SPOILED

    def _soon(self) -> int:
        return round((time.perf_counter() - self._origin + 0.1) * _LSL.rate)


Sender = SerialSender | LslSender


def senders(folder: Path, seconds: float) -> list[Sender]:
    """A board with a CRC, one with a handshake and no checksum, and an LSL stream, good for so long."""
    return [
        SerialSender(Truth("binary", Binary.rate, 8, "int16"), Binary(), folder, seconds, checked=True),
        SerialSender(Truth("chords", Chords.rate, 6, "int16"), Chords(), folder, seconds, checked=False),
        LslSender(folder, seconds),
    ]


def _send(path: Path, origin: float) -> None:
    import pylsl

    fates, name, rate = np.memmap(path, np.uint8, "r+"), path.parent.name, _LSL.rate
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "EMG", _LSL.channels, rate, _LSL.dtype, name))
    start = origin + pylsl.local_clock() - time.perf_counter()
    sent = int((time.perf_counter() - origin) * rate)
    while (due := int((time.perf_counter() - origin) * rate)) < len(fates):
        numbers = sent + np.flatnonzero(fates[sent:due] != SPOILED)
        if len(numbers):
            fates[numbers] = WHOLE
            outlet.push_chunk(_LSL.values(numbers), (start + numbers / rate).tolist())
        sent = due
        time.sleep(0.01)


if __name__ == "__main__":
    _send(Path(sys.argv[1]), float(sys.argv[2]))
