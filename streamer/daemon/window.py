"""Starts the viewer, as a process of its own."""

import os
import subprocess
import sys
from importlib.util import find_spec

from streamer.bus.address import Address


def has_display() -> bool:
    """Whether this is a desktop."""
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def can_show_window() -> bool:
    """Whether the viewer is installed and there is a display for it."""
    return has_display() and all(map(find_spec, ("pyqtgraph", "PySide6")))


class Window:
    """A viewer that ends with its parent, however that ends: it watches a pipe that the parent holds."""

    def __init__(self, address: Address, keys: str | None, *arguments: str) -> None:
        # -P keeps a viewer.py in the user's folder from standing in for ours.
        command = [sys.executable, "-P", "-m", "viewer", "--child", f"--bus={address.local()}", *arguments]
        self._process = subprocess.Popen(
            command + ([f"--keys={keys}"] if keys else []), stdin=subprocess.PIPE
        )

    @property
    def exit_code(self) -> int | None:
        """None while it runs. Death by a signal is given as shells give it."""
        code = self._process.poll()
        return 128 - code if code is not None and code < 0 else code

    @property
    def closed_by_user(self) -> bool:
        """Whether it has ended without an error."""
        return self.exit_code == 0

    def close(self) -> None:
        """Let it save its layout and end."""
        try:
            self._process.communicate(timeout=3.0)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait(3.0)
