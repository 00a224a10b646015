"""Empties a port from its opening until the daemon is ready: its own buffer would not last so long."""

import threading
from contextlib import suppress

from devices.serial.port import Port
from streamer.errors import DeviceLost

_MOST_BYTES = 2**20


class EarlyReader:
    """Has the port to itself until `finish`."""

    def __init__(self, port: Port) -> None:
        self._data = bytearray()
        self._from_start = True
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(port,), name="early bytes", daemon=True)
        self._thread.start()

    def finish(self) -> tuple[bytearray, bool]:
        """The bytes, and whether they are all that the device has sent since it began."""
        self._stopping.set()
        self._thread.join(2.0)
        return self._data, self._from_start

    def _run(self, port: Port) -> None:
        with suppress(DeviceLost):  # the next read finds that out too
            self._data += port.read()
            self._from_start = not self._data
            while not self._stopping.is_set():
                self._data += port.read()
                if len(self._data) > _MOST_BYTES:
                    del self._data[: _MOST_BYTES // 2]
                    self._from_start = False
