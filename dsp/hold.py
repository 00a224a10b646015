"""Telling a steady contraction from rest, in a record that has no onset to go by."""

import numpy as np
from numpy.typing import NDArray

from dsp.spectrum import Spectrum

_LOW, _MIDDLE, _HIGH = (22.0, 35.0), (65.0, 145.0), (320.0, 380.0)  # Hz


def looks_like_emg(filtered: NDArray[np.float64], rate: float, band: tuple[float, float]) -> bool:
    """Whether (n,) band-passed samples have the hump of surface EMG, in a band wide enough to show it.

    Amplifier noise is flat, while heartbeats, movement and drift fall from the start. Medians over time
    and over frequency pass over twitches and mains lines.
    """
    if band[0] > _LOW[1] - 5 or band[1] < 400:
        return False
    spectrum = Spectrum(rate, band)
    density = np.median(spectrum.spectrogram(filtered), axis=1)
    low, middle, high = (
        np.median(density[(spectrum.hz >= first) & (spectrum.hz <= last)])
        for first, last in ((max(_LOW[0], band[0] + 2), _LOW[1]), _MIDDLE, _HIGH)
    )
    return bool(middle > 10 * high and middle > low / 3)
