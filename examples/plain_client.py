"""A whole client in pyzmq, msgpack and NumPy, with no code of myostream's. Start `myostream demo` first.

Usage: python plain_client.py [TOPIC [HOST:PORT]]
"""

import sys

import msgpack
import numpy as np
import zmq

topic = sys.argv[1] if len(sys.argv) > 1 else "arm/envelope"
bus = sys.argv[2] if len(sys.argv) > 2 else "127.0.0.1:5560"

with zmq.Context() as context, context.socket(zmq.SUB) as socket:
    socket.connect(f"tcp://{bus}")
    socket.subscribe(topic)
    while socket.poll(60_000):
        _, packed, payload = socket.recv_multipart()
        header = msgpack.unpackb(packed)
        samples = np.frombuffer(payload, header["dtype"]).reshape(header["shape"])
        print(header["index"], header["time"], *samples[0], flush=True)
