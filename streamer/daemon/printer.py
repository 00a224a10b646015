"""Messages as lines of JSON, for `--print` and `watch`."""

import os
import sys
import threading
from collections.abc import Iterable

import msgspec

from streamer.bus.mailbox import Mailbox
from streamer.bus.wire import KINDS, Array, Header, plain
from streamer.errors import UserError, suggest

_encode = msgspec.json.Encoder(enc_hook=plain).encode


def json_line(topic: str, header: Header, data: Array | None) -> bytes:
    """The map, plus `topic`, plus `data` for samples. JSON has no NaN, so that becomes null."""
    return _encode({"topic": topic, **header, **({} if data is None else {"data": data})}) + b"\n"


def write_stdout(content: bytes) -> None:
    """Write past Python's buffer, whose lock a blocked thread would hold when the program ends."""
    view = memoryview(content)
    while view:
        view = view[os.write(sys.stdout.fileno(), view) :]


class Printer:
    """A tap that writes to standard output from its own thread, so that a full pipe holds nothing up."""

    def __init__(self, kinds: Iterable[str]) -> None:
        self.kinds = frozenset(kinds)
        for kind in self.kinds - KINDS:
            raise UserError(f"--print knows no kind {kind!r}. {suggest(kind, sorted(KINDS))}")
        self.broken = False
        """Whether the reader of standard output has gone."""
        self._mailbox = Mailbox()
        self.put, self.congested = self._mailbox.put, self._mailbox.congested
        self._thread = threading.Thread(target=self._write, name="print", daemon=True)
        self._thread.start()

    def alarm(self) -> str | None:
        """Whether it has dropped lines."""
        return "--print is read too slowly, and has dropped messages" if self._mailbox.dropped else None

    def finish(self, timeout: float) -> bool:
        """Wait for the last lines to be read. True once they are."""
        self._mailbox.close()
        self._thread.join(timeout)
        return not self._thread.is_alive()

    def close(self) -> None:
        """Write what is left, if it is being read."""
        self.finish(2.0)

    def _write(self) -> None:
        try:
            while (letters := self._mailbox.take(1.0)) is not None:
                for source, kind, header, data in letters:
                    write_stdout(json_line(f"{source}/{kind}", header, data))
        except OSError:
            self.broken = True
            self._mailbox.close()
