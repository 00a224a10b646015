"""EMG that travels along the fibres, under a row of electrodes."""

import numpy as np

from dsp.simulate.noise import emg_spectrum
from dsp.types import Samples


def simulate_row(
    seconds: float,
    rate: float = 2048.0,
    channels: int = 5,
    *,
    distance: float = 8.0,
    velocity: float = 4.0,
    snr: float = 10.0,
    zone: float | None = None,
    seed: int = 0,
) -> Samples:
    """A steady contraction of variance 1 with white noise `snr` dB below it, (n, channels).

    Electrodes lie `distance` mm apart, and the signal moves at `velocity` m/s towards the last, or the
    first if that is negative. From an innervation zone at channel `zone` (from 0), it moves both ways.
    """
    rng, count = np.random.default_rng(seed), round(seconds * rate)
    hz = np.fft.rfftfreq(count, 1 / rate)
    source = np.fft.rfft(rng.standard_normal(count)) * np.sqrt(emg_spectrum(hz))
    steps = np.arange(channels) if zone is None else np.abs(np.arange(channels) - zone)
    delays = steps * distance / 1000 / velocity
    signals = np.fft.irfft(source[:, None] * np.exp(-2j * np.pi * hz[:, None] * delays), count, axis=0)
    return signals / signals.std() + 10 ** (-snr / 20) * rng.standard_normal((count, channels))
