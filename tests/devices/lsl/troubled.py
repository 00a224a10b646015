"""LSL senders that misbehave: `python -m tests.devices.lsl.troubled PREFIX KIND...`, an outlet for each.

A sample holds its number, and when it was taken by `time.time()`. A marker holds the second alone.
"""

import sys
import time

import numpy as np

RATES = {
    "half": (250, 125),
    "fast": (1000, 1020),
    "ms": (500, 500),
    "stall": (1000, 1000),
    "true": (500, 500),
}
"""Declared and true."""
STALL, CATCH_UP = (1.5, 3.0), 1.5
"""When the sender `stall` stops and for how many seconds, and its speed afterwards."""
DELAY = 3.0
"""Seconds after their stamps at which `late` and `rare` are sent."""


def main(prefix, *kinds):
    import pylsl

    def outlet(kind):
        shapes = {"late": ("Markers", 1, 0, "string"), "cues": ("Markers", 1, 0, "string")}
        shapes |= {"codes": ("Markers", 1, 0, "int32"), "rare": ("Force", 2, 0, "double64")}
        shape = shapes.get(kind) or ("Misc", 2, RATES[kind][0], "double64")
        return pylsl.StreamOutlet(pylsl.StreamInfo(f"{prefix}-{kind}", *shape, f"{prefix}.{kind}"))

    outlets = {kind: outlet(kind) for kind in kinds}
    for each in outlets.values():
        each.wait_for_consumers(60)
    began, calendar, sent = pylsl.local_clock(), time.time(), dict.fromkeys(kinds, 0)
    while (now := pylsl.local_clock() - began) < 120:
        for kind, each in outlets.items():
            rate, due = RATES.get(kind, (0, 5))[1], now
            if kind == "stall" and now > STALL[0]:
                due = min(now, STALL[0] + max(now - sum(STALL), 0) * CATCH_UP)
            numbers, sent[kind] = np.arange(sent[kind], int(due * rate)), int(due * rate)
            taken = numbers / rate - DELAY * (kind in ("late", "rare"))
            rows = np.column_stack([numbers, calendar + taken])
            if kind in ("late", "cues", "codes"):
                codes = numbers.tolist() if kind == "codes" else map(repr, rows[:, 1].tolist())
                rows = [[code] for code in codes]
            if len(numbers):
                stamps = np.floor(1000 * taken) + 1 if kind == "ms" else began + taken
                each.push_chunk(rows, 0.0 if kind in ("stall", "fast") else stamps.tolist())
        time.sleep(0.02)


if __name__ == "__main__":
    main(*sys.argv[1:])
