"""A real X server for the viewer's tests and benchmark, and the means to drive a window on it."""

import functools
import os
import shutil
import subprocess
import time

from PySide6.QtCore import QEventLoop, QTimer
from PySide6.QtWidgets import QApplication

from tests.running import DEADLINE


class Screen:
    """Qt on an Xvfb of its own, so that no key reaches the desktop; offscreen where there is no Xvfb.

    The display stays out of this process's environment, where every `myostream demo` would find it.
    """

    def __init__(self):
        self.display = None
        self.environment = {"QT_QPA_PLATFORM": "offscreen"}
        arguments = ["-platform", "offscreen"]
        if shutil.which("Xvfb"):
            # Qt cannot let go of a display, so the server ends itself once this process has.
            command = [
                "Xvfb",
                "-displayfd",
                "1",
                "-screen",
                "0",
                "1600x1000x24",
                "-nolisten",
                "tcp",
                "-terminate",
            ]
            self._server = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
            with self._server.stdout as output:
                self.display = f":{int(output.readline())}"
            self.environment = {"QT_QPA_PLATFORM": "xcb", "DISPLAY": self.display}
            arguments = ["-platform", "xcb", "-display", self.display]
        self.application = QApplication(["myostream", *arguments])
        self.application.setStyle("Fusion")
        self.application.setQuitOnLastWindowClosed(False)

    def xdotool(self, *words):
        """Its output."""
        command, environment = ["xdotool", *map(str, words)], os.environ | self.environment
        return subprocess.run(
            command, env=environment, capture_output=True, text=True, timeout=DEADLINE
        ).stdout


@functools.cache
def screen():
    """The one screen of this process."""
    return Screen()


def run_for(seconds):
    """Let Qt work."""
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def until(condition):
    """Let Qt work until `condition` gives a true result, and return that."""
    deadline = time.monotonic() + DEADLINE
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        run_for(0.02)
    return result
