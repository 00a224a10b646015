"""Starts the viewer, as a process of its own."""

import os
import subprocess
import sys
from importlib.util import find_spec

from streamer.bus.address import Address


def can_show_window() -> bool:
    """Whether the viewer is installed and there is a display for it."""
    display = sys.platform in ("win32", "darwin") or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))
    return display and all(map(find_spec, ("pyqtgraph", "PySide6")))


def viewer_command(address: Address, keys: str | None, *arguments: str) -> list[str]:
    """`-P` keeps a `viewer.py` in the user's folder from standing in for ours."""
    command = [sys.executable, "-P", "-m", "viewer", "--bus", str(address.local()), *arguments]
    return command + (["--keys", keys] if keys else [])


class Window:
    """A viewer that ends with the daemon, however that ends: it watches a pipe that the daemon holds."""

    def __init__(self, address: Address, keys: str | None) -> None:
        self._process = subprocess.Popen(viewer_command(address, keys, "--child"), stdin=subprocess.PIPE)

    @property
    def closed_by_user(self) -> bool:
        """Whether it has ended without an error."""
        return self._process.poll() == 0

    def close(self) -> None:
        """Let it save its layout and end."""
        try:
            self._process.communicate(timeout=3.0)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait(3.0)
