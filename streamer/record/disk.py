"""A new file that only grows, by whole blocks, and reaches the disk from a thread of its own."""

import errno
import os
import sys
import threading
from contextlib import suppress
from pathlib import Path

from streamer.errors import UserError

SYNC_EVERY = 0.5
"""Seconds."""


class DiskFile:
    """Syncing has its own thread, because it can take seconds in which writes must go on."""

    def __init__(self, path: Path) -> None:
        self.path, self.size = path, 0
        self.fault: str | None = None
        """Why what was written may not be on the disk. This does not mend."""
        try:
            self._file = path.open("xb", buffering=0)
        except FileExistsError:
            raise UserError(f"{path} exists, and is never overwritten. Choose another name.") from None
        except FileNotFoundError:
            raise UserError(f"There is no folder {path.parent}. Create it, or record elsewhere.") from None
        except (OSError, ValueError) as error:
            raise _unwritable(path, error) from None
        try:
            self._file.write(b"\0")  # a full disk still lets an empty file be made
            self._cut()
        except OSError as error:
            self.discard()
            raise _unwritable(path, error) from None
        self._synced = 0
        self._closing = threading.Event()
        self._syncer = threading.Thread(target=self._keep_synced, name="record-sync", daemon=True)

    def append(self, blocks: bytes) -> None:
        """Write all of it, or raise `OSError` and leave the file as it was."""
        if self._syncer.ident is None:
            self._syncer.start()
        view = memoryview(blocks)
        try:
            self._file.seek(self.size)
            while view:
                view = view[self._file.write(view) :]
        except OSError:
            with suppress(OSError):
                self._cut()
            raise
        self.size += len(blocks)

    def close(self) -> None:
        """Sync once more. This waits for the disk."""
        self._closing.set()
        if self._syncer.ident is not None:
            self._syncer.join()
        self._sync()
        try:
            self._file.close()
        except OSError as error:
            self.fault = self.fault or cause(error)

    def discard(self) -> None:
        """Remove a file that holds nothing of worth, and is closed or was never appended to."""
        with suppress(OSError):
            self._file.close()
            self.path.unlink()

    def _cut(self) -> None:
        self._file.truncate(self.size)

    def _keep_synced(self) -> None:
        # The file's name is in its folder, which syncs apart. Windows neither can nor needs to.
        with suppress(OSError):
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        while not self._closing.wait(SYNC_EVERY):
            self._sync()

    def _sync(self) -> None:
        size = self.size
        try:
            # Writing to a deleted file succeeds. Some network disks count no links at all.
            if not os.fstat(self._file.fileno()).st_nlink and not self.path.exists():
                self.fault = self.fault or "the file has been deleted, or its disk is gone"
            elif size != self._synced:
                _flush(self._file.fileno())
                self._synced = size
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # a file system without fsync
                self.fault = self.fault or cause(error)


def cause(error: Exception) -> str:
    """An error in the system's words."""
    return getattr(error, "strerror", None) or str(error)


def _unwritable(path: Path, error: Exception) -> UserError:
    return UserError(f"{path} cannot be written: {cause(error)}. Record to another folder or disk.")


def _flush(descriptor: int) -> None:
    if sys.platform == "darwin":  # its fsync stops at the drive's cache
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)
