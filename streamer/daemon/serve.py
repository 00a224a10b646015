"""Puts a daemon together, runs it, and takes it apart in order."""

import math
import sys
import threading
from contextlib import ExitStack, closing

from streamer.acquire.link import listen
from streamer.acquire.rig import Rig
from streamer.bus.address import Address
from streamer.bus.feed import Opened
from streamer.bus.keys import Keys
from streamer.bus.ports import Ports
from streamer.bus.publisher import Publisher
from streamer.daemon.console import Console
from streamer.daemon.printer import Printer
from streamer.daemon.window import Window
from streamer.errors import UserError
from streamer.session import Session, as_list


def serve(session: Session, stopping: threading.Event, until_window_closes: bool = False) -> int:
    """Run until the sources end or `stopping` is set, and return the exit code."""
    options = session.options
    address = Address.parse(options.bus)
    # Threads beside the node's hold the interpreter this long at most; the default is 5 ms.
    sys.setswitchinterval(0.0005)
    with ExitStack() as stack:
        printing = as_list(options.print)
        console = Console(table=sys.stderr.isatty() and not (printing and sys.stdout.isatty()))
        stack.callback(console.close)
        printer = stack.enter_context(closing(Printer(printing)))
        keys = Keys.load(options.keys) if options.keys else None
        ports = stack.enter_context(closing(Ports(address, keys, options.insecure)))
        inbox = stack.enter_context(listen(ports.context))
        rig = stack.enter_context(closing(Rig(ports.context, session)))

        # Only now the heavy imports: a mistake has been told at once, and subscribers connect meanwhile.
        from streamer.daemon.control import Control
        from streamer.daemon.loop import Loop
        from streamer.daemon.warmup import warm_up
        from streamer.node.node import Node

        publisher = Publisher(ports.data)
        publisher.attach(console)
        publisher.attach(printer)
        node = Node(publisher, session, console.tell)
        warm_up(console.tell)
        for replay in rig.replays:
            for stream in replay.streams:
                node.open(Opened(replay.name, stream, paced=True), replay.history(stream.name))
        control = Control(node)
        window = stack.enter_context(closing(Window(address, options.keys))) if options.view else None
        console.tell(f"myostream is on {address}. Ctrl-C stops it.")

        def done() -> bool:
            closed = until_window_closes and window is not None and window.closed_by_user
            return stopping.is_set() or printer.broken or closed

        Loop(ports, inbox, rig, node, control, session).run(done)
        # Replay at full speed loses nothing, however slowly its output is read.
        while math.isinf(session.speed) and not stopping.is_set() and not printer.finish(0.1):
            pass
        return _exit_code(node.failures(), len(node.sources))


def _exit_code(failures: list[str], sources: int) -> int:
    if failures and len(failures) >= sources:
        raise UserError(failures[0])
    return 1 if failures else 0
