"""Write the recordings of this folder and their true values: `python replay_data/make.py [FOLDER]`."""

import json
import sys
from pathlib import Path

import numpy as np
import soundfile
from scipy.io import savemat

from dsp.prbs import Code
from dsp.simulate import Clock, Rig, Schedule
from dsp.simulate.rig import FORCE_DELAY

FULL_SCALE = 2000.0  # µV in a WAV file


def truth(rig: Rig, count: int, channels: list[str]) -> dict[str, object]:
    """What is true of a file, with its contractions in the file's own time."""
    clock = rig.clock
    bursts = rig.bursts(*clock.time([0, count]))
    spans = [(clock.index([burst.onset, burst.offset]) / clock.rate).round(5) for burst in bursts]
    return {
        "rate": clock.rate,
        "samples": count,
        "channels": channels,
        "true_rate": round(clock.true_rate, 6),
        "drift_ppm": clock.drift_ppm,
        "lag": clock.lag,
        "bursts": [{"onset": onset, "offset": offset} for onset, offset in spans],
    }


def write_biceps(path: Path) -> dict[str, object]:
    """EMG with mains hum."""
    rig, count = Rig(Clock(2000.0), seed=1, snr=24.0, hum=30.0), 32_000
    soundfile.write(path, rig.emg(0, count) / FULL_SCALE, 2000, "PCM_16")
    return truth(rig, count, ["emg"]) | {"mains": 50.0}


def write_grip(path: Path) -> dict[str, object]:
    """EMG and the force that it makes, under a header, with a time column."""
    rig, count = Rig(Clock(1000.0), seed=2, snr=26.0, bursts=Schedule(2, weakest=0.4)), 13_000
    table = np.column_stack([np.arange(count) / 1000, rig.emg(0, count), rig.force(0, count)])
    with path.open("w", encoding="utf-8", newline="\n") as file:
        np.savetxt(file, table, ["%.3f", "%.1f", "%.1f"], ",", header="time,emg,force", comments="")
    return truth(rig, count, ["emg", "force"]) | {"force_lag": FORCE_DELAY}


def write_lift(path: Path) -> dict[str, object]:
    """EMG with heartbeats, and an accelerometer."""
    rig, count = Rig(Clock(1000.0), seed=3, snr=26.0, heartbeat=100.0), 10_000
    labels = ["emg", "accel_x", "accel_y", "accel_z"]
    data = np.hstack([rig.emg(0, count), rig.accel(0, count)]).astype(np.float32)
    savemat(path, {"data": data, "labels": np.array(labels, dtype=object), "fs": 1000.0})
    return truth(rig, count, labels)


def write_synced(path: Path, clock: Clock, seconds: float) -> dict[str, object]:
    """A sync line and EMG, as a device on this clock records them."""
    rig, count = Rig(clock, seed=4, snr=26.0), round(seconds * clock.rate)
    samples = np.hstack([0.5 * rig.sync(0, count), rig.emg(0, count) / FULL_SCALE])
    soundfile.write(path, samples, round(clock.rate), "PCM_16")
    code = Code()
    return truth(rig, count, ["sync", "emg"]) | {"polynomial": code.polynomial, "chip_rate": code.chip_rate}


def make(folder: Path) -> None:
    """Write all of them into `folder`."""
    values = {
        "biceps.wav": write_biceps(folder / "biceps.wav"),
        "grip.csv": write_grip(folder / "grip.csv"),
        "lift.mat": write_lift(folder / "lift.mat"),
        "daq.wav": write_synced(folder / "daq.wav", Clock(1000.0), 40),
        "arm.wav": write_synced(folder / "arm.wav", Clock(1000.0, drift_ppm=-644.961, lag=4.0), 39),
    }
    text = json.dumps({"version": 1, "files": values}, indent=1) + "\n"
    (folder / "truth.json").write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    make(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
