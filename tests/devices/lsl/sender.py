"""Real LSL outlets in a process of their own: `python -m tests.devices.lsl.sender PREFIX`."""

import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np

RATE = 500
LOST = range(400, 437)
"""Of every 1000 samples of PREFIX-emg, these are never sent."""


@contextmanager
def sending(prefix):
    """The sender's process, which is killed at the end."""
    with subprocess.Popen([sys.executable, "-m", __name__, prefix], stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def main(prefix):
    """Each value tells when it was taken: see `test_inlet.py`."""
    import pylsl

    def outlet(name, kind, width, rate, form, channels=()):
        info = pylsl.StreamInfo(f"{prefix}-{name}", kind, width, rate, form, f"{prefix}.{name}")
        parent = info.desc().append_child("channels")
        for channel in channels:
            node = parent.append_child("channel")
            for key, value in zip(("label", "unit", "type"), channel, strict=True):
                node.append_child_value(key, value)
        return pylsl.StreamOutlet(info)

    described = [("biceps", "microvolts", "EMG"), ("biceps", "mV", "EMG"), ("lift", "g", "Accelerometer")]
    emg = outlet("emg", "EMG", 4, RATE, "double64", described)
    counts = outlet("it's counts", f"{prefix}-type", 2, RATE, "int16")
    rare = outlet("rare", "Force", 1, 0, "float32")
    cues = outlet("cues", "Markers", 1, 0, "string")
    unix = outlet("unix", "Force", 1, 0, "double64")
    began, sent, clock = time.perf_counter(), 0, pylsl.local_clock() - time.perf_counter()
    for turn in range(6000):
        time.sleep(0.02)
        numbers = np.arange(sent, sent := int((time.perf_counter() - began) * RATE))
        kept = numbers[~np.isin(numbers % 1000, LOST)]
        if len(kept):
            taken = began + kept / RATE
            emg.push_chunk(np.column_stack([kept, taken, kept, kept]), (taken + clock).tolist())
        counts.push_chunk(np.column_stack([numbers % 30000, -(numbers % 30000)]).astype(np.int16))
        if turn % 5 == 0:
            unix.push_sample([time.perf_counter() - 0.3], time.time() - 0.3)
            rare.push_chunk([[turn], [turn + 0.5]])
            now = time.perf_counter()
            cues.push_sample([f"go, é {now}"], now + clock)


if __name__ == "__main__":
    main(sys.argv[1])
