"""An app with a plain SUB socket: `python -m benchmarks.peers.plain_app LOGBOOK HOST:PORT SOURCE KIND`."""

import sys

import msgpack
import numpy as np
import zmq

from benchmarks.peers.logbook import Logbook


def main(folder: str, bus: str, source: str, kind: str) -> None:
    book = Logbook(folder)
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger, socket.rcvtimeo = 0, 200
        # Subscriptions travel in order, so `info` proves that the first one holds.
        socket.subscribe(f"{source}/{kind}")
        socket.subscribe(f"{source}/info")
        socket.connect(f"tcp://{bus}")
        end = 0
        while not book.over:
            try:
                frames = socket.recv_multipart()
            except zmq.Again:
                continue
            if len(frames) == 2:
                book["app_ready"] = 1
                continue
            header = msgpack.unpackb(frames[1])
            samples = np.frombuffer(frames[2], header["dtype"]).reshape(header["shape"])
            book.arrive(header["index"] + len(samples), header["rate"])
            book["missed"] += header["index"] - end if end else 0
            end = header["index"] + len(samples)


if __name__ == "__main__":
    main(*sys.argv[1:])
