"""Prints what `myostream demo --osc 127.0.0.1:9000` sends, as a Max or Pure Data patch would get it.

Usage: python osc_receiver.py [PORT]
"""

import sys

from pythonosc.dispatcher import Dispatcher
from pythonosc.osc_server import BlockingOSCUDPServer

port = int(sys.argv[1]) if len(sys.argv) > 1 else 9000

dispatcher = Dispatcher()
dispatcher.set_default_handler(lambda address, *values: print(address, *values, flush=True))
BlockingOSCUDPServer(("127.0.0.1", port), dispatcher).serve_forever()
