"""myostream's client. Subscribing loads neither SciPy nor Numba, nor any other package of ours.

from streamer import Subscriber

with Subscriber("sim/envelope") as envelope:
    for message in envelope:
        print(message.time, message.data[-1])
"""

from importlib import import_module
from typing import TYPE_CHECKING

from streamer.errors import MyostreamError, NoDaemon, UserError

if TYPE_CHECKING:
    from streamer.client import Message, Subscriber, request

__all__ = ["Message", "MyostreamError", "NoDaemon", "Subscriber", "UserError", "request"]


def __getattr__(name: str) -> object:
    # On demand, so that the command line's help does not wait for NumPy and ZeroMQ.
    if name in __all__:
        return getattr(import_module("streamer.client"), name)
    raise AttributeError(f"module 'streamer' has no attribute {name!r}")
