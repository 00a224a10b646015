"""pylsl with SciPy: `python -m benchmarks.peers.lsl_pair source|app LOGBOOK NAME`.

The source's own process filters, so there is one hop and only the envelope crosses it. As pylsl's docstrings
advise, it pushes C-ordered arrays, and the app pulls into its own array with `min_samples=1`.
"""

import sys
import time

import numpy as np
import pylsl

from benchmarks.peers.logbook import Logbook

_ENVELOPE_RATE = 200


def source(book: Logbook, name: str) -> None:
    from benchmarks.chain import scipy_chain

    chain, chunks = scipy_chain(book.channels), [chunk.T.copy() for chunk in book.chunks()]
    step = round(book.rate / _ENVELOPE_RATE)
    outlet = pylsl.StreamOutlet(
        pylsl.StreamInfo(name, "EMG", book.channels, _ENVELOPE_RATE, "double64", name)
    )
    for number, pause in book.schedule():
        time.sleep(pause)
        if number is not None:
            book.sent[number] = time.perf_counter()
            outlet.push_chunk(np.ascontiguousarray(chain(chunks[number % len(chunks)])[:, ::step].T))


def app(book: Logbook, name: str) -> None:
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0], recover=False)
    inlet.open_stream(60)
    room, end = np.empty((64, book.channels)), 0
    book["app_ready"] = 1
    while not book.over:
        _, stamps = inlet.pull_chunk(0.2, len(room), room, min_samples=1, as_numpy=True)
        end += len(stamps)
        book.arrive(end, _ENVELOPE_RATE)


if __name__ == "__main__":
    {"source": source, "app": app}[sys.argv[1]](Logbook(sys.argv[2]), sys.argv[3])
