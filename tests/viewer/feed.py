"""Messages as a daemon sends them, for signals whose every sample a test has to choose."""

import numpy as np

from streamer import Message


class Feed:
    """One stream, `rig`, of EMG channels. `filtered` is `raw`, and `envelope` is a tenth of their samples."""

    def __init__(self, session, channels=1, rate=2000.0, index=0, names=None, run=1):
        self.session, self.rate, self.index, self.run = session, rate, index, run
        self.names = names or [f"emg{number}" for number in range(1, channels + 1)]
        listed = [{"name": name, "unit": "µV", "role": "emg"} for name in self.names]
        rates = {"raw": rate, "filtered": rate, "envelope": rate / 10, "activation": rate / 10}
        self.heartbeat()
        self.send(
            "info", source="rig", topics={kind: {"rate": r, "channels": listed} for kind, r in rates.items()}
        )
        self.send("status", state="running", samples=1, channels=[{"name": name} for name in self.names])

    def send(self, kind, data=None, /, **header):
        self.session.take(Message("rig", kind, {"run": self.run, **header}, data))

    def heartbeat(self, **header):
        self.session.take(Message("myostream", "daemon", {"run": self.run, "streams": ["rig"], **header}))

    def samples(self, values, lost=0, shift=0.0):
        """(n, channels), n a multiple of ten. `shift` is added to their time."""
        self.index += lost
        time = self.index / self.rate + shift
        self.send("raw", values, index=self.index, time=time)
        self.send("filtered", values, index=self.index, time=time)
        self.send("envelope", np.abs(values[::10]) / 4, index=self.index // 10, time=time)
        self.index += len(values)
