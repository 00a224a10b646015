"""Two hops of ZeroMQ that do no work: a port's bytes go on undecoded, as the samples of `serial/filtered`.

    python -m benchmarks.peers.relay read LOGBOOK PORT BYTES_PER_SECOND FIRST_HOP [SECOND_HOP]
    python -m benchmarks.peers.relay forward LOGBOOK FIRST_HOP SECOND_HOP

With both hops, `read` forwards on a thread of its own.
"""

import os
import select
import sys
import threading

import msgpack
import zmq

from benchmarks.peers.logbook import Logbook


def read(folder: str, port: str, rate: str, first: str, second: str = "") -> None:
    book, descriptor = Logbook(folder), os.open(port, os.O_RDONLY | os.O_NOCTTY)
    if second:
        threading.Thread(target=forward, args=(folder, first, second), daemon=True).start()
    socket = zmq.Context.instance().socket(zmq.PUB)
    socket.linger = 0
    socket.bind(first)
    header = {"index": 0, "rate": float(rate), "dtype": "u1", "shape": -1}
    pack, index = msgpack.Packer().pack, 0
    book["source_ready"] = 1
    while not book.over:
        if select.select([descriptor], (), (), 0.05)[0]:
            data = os.read(descriptor, 65536)
            header["index"] = index
            socket.send_multipart([b"serial/filtered", pack(header), data])
            index += len(data)
        else:
            socket.send_multipart([b"serial/info", b""])


def forward(folder: str, first: str, second: str) -> None:
    book, context = Logbook(folder), zmq.Context.instance()
    with context.socket(zmq.SUB) as inlet, context.socket(zmq.PUB) as outlet:
        inlet.linger, inlet.rcvtimeo, outlet.linger = 0, 200, 0
        inlet.subscribe("")
        inlet.connect(first)
        outlet.bind(second)
        while not book.over:
            try:
                outlet.send_multipart(inlet.recv_multipart())
            except zmq.Again:
                continue


if __name__ == "__main__":
    {"read": read, "forward": forward}[sys.argv[1]](*sys.argv[2:])  # type: ignore[operator]
