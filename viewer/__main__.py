"""`python -m viewer`, which `myostream view` and the daemon start. Exit 2 is a user's mistake."""

import argparse
import contextlib
import math
import os
import signal
import sys
import threading
import time
from pathlib import Path
from typing import get_args

from streamer import UserError
from viewer import View
from viewer.startup import start_qt

_SCREENSHOT_SECONDS = 3.0


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m viewer", description="Use it through: myostream view")
    parser.add_argument("--bus", required=True)
    parser.add_argument("--keys")
    parser.add_argument("--child", action="store_true", help="end when standard input does")
    parser.add_argument("--seconds", type=float)
    parser.add_argument("--screenshot", type=Path)
    parser.add_argument("--show")
    arguments = parser.parse_args()
    if arguments.show not in (None, *get_args(View)):
        raise UserError(f"--show {arguments.show!r} is no view. Choose from: {', '.join(get_args(View))}.")
    if arguments.seconds is not None and not 0 <= arguments.seconds < math.inf:
        raise UserError(f"--seconds {arguments.seconds:g} is no duration. Give 0 or more, e.g. --seconds 5.")
    if (path := arguments.screenshot) is not None:
        if path.suffix.lower() != ".png":
            raise UserError(f"--screenshot writes PNG, so give a name that ends in .png, not {path.name!r}.")
        if path.exists() and path.stat().st_size:
            raise UserError(f"{path} exists, and is never overwritten. Give --screenshot another name.")
        if not os.access(path.parent, os.W_OK):
            raise UserError(f"The folder {path.parent} is missing or read-only. Give --screenshot another.")
    return arguments


def _set_at_end_of_input(stopping: threading.Event) -> None:
    with contextlib.suppress(OSError):
        while os.read(0, 4096):
            pass
    stopping.set()


def _show(arguments: argparse.Namespace, stopping: threading.Event) -> None:
    application = start_qt()
    from PySide6.QtCore import QTimer

    from viewer.layout import layout_path, load_layout, save_layout
    from viewer.window import Window

    layout, picture, seconds = load_layout(layout_path()), arguments.screenshot, arguments.seconds
    layout.view = arguments.show or layout.view
    window = Window(arguments.bus, arguments.keys, layout)
    window.show()
    # Only after the imports: on Windows, a thread that waits on standard input blocks the loading of DLLs.
    if arguments.child:
        threading.Thread(target=_set_at_end_of_input, args=(stopping,), daemon=True).start()
    if seconds is None:
        seconds = _SCREENSHOT_SECONDS if picture else math.inf
    deadline, watch = time.monotonic() + seconds, QTimer(interval=50)
    watch.timeout.connect(lambda: (stopping.is_set() or time.monotonic() >= deadline) and application.exit())
    watch.start()
    application.exec()
    if picture and window.isVisible():
        window.hurry()
        window.advance()
        application.processEvents()
    saved = picture is None or window.grab().save(str(picture), "PNG")
    window.close()
    if not saved:
        raise UserError(f"{picture} cannot be written. Give --screenshot another name.")
    if picture is None:
        save_layout(layout, layout_path())
    elif window.controls.session.run is None:
        print(f"myostream: no daemon answered at {arguments.bus}, so the picture is empty.", file=sys.stderr)


def main() -> int:
    """Run until the user closes the window, time is up, or a signal or the parent's end says so."""
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    try:
        _show(_arguments(), stopping)
    except UserError as error:
        print(f"myostream: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
