"""`view`: the viewer, for a daemon that runs or will run."""

import time
from typing import Annotated

from typer import Exit, Option

from streamer.bus.address import DEFAULT_BUS, Address
from streamer.cli import flags


def view(
    show: Annotated[
        str | None,
        Option(metavar="VIEW", help="signals, raw, rectified, movement, spectrum, clock or feedback."),
    ] = None,
    seconds: Annotated[float | None, Option(metavar="N", help="Close after N seconds.")] = None,
    screenshot: Annotated[
        str | None, Option(metavar="FILE.png", help="Save the window and exit, by default after 3 s.")
    ] = None,
    bus: flags.Bus = DEFAULT_BUS,
    keys: flags.Keys = None,
) -> None:
    """Open the live viewer. It waits for a daemon, and outlives it."""
    from contextlib import closing

    from streamer.daemon.signals import stop_on_signals
    from streamer.daemon.window import Window

    given = {"show": show, "seconds": seconds, "screenshot": screenshot}
    arguments = [f"--{name}={value}" for name, value in given.items() if value is not None]
    with stop_on_signals() as stopping, closing(Window(Address.parse(bus), keys, *arguments)) as window:
        while window.exit_code is None and not stopping.is_set():
            time.sleep(0.05)
        raise Exit(0 if stopping.is_set() else window.exit_code or 0)
