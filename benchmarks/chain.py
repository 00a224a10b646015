"""The filter and envelope chain per chunk, beside `scipy.signal.sosfilt`.

SciPy runs three calls with carried state: the 20-450 Hz band-pass, one 50 Hz notch, and the 4 Hz low-pass of
the rectified signal. It gets channels × samples, the faster layout for it. Two of ours take turns with it on
the same noise and hum at 2 kHz:

- *the same filters*: those coefficients in `SosFilter`, checked to give SciPy's result;
- *the default chain*: `EmgChain`, which follows 15 mains lines instead of notching one, and also decimates.

Chunks come from a stretch of two seconds, so the work done ten times a second is in the mean.
"""

from collections.abc import Callable, Iterator
from itertools import cycle

import numpy as np
from scipy import signal

from benchmarks.table import Row, side_by_side
from dsp.chain import EmgChain
from dsp.design import bandpass_sos, envelope_sos
from dsp.quality import Quality
from dsp.sos import SosFilter
from dsp.types import Samples

RATE = 2000.0
BANDPASS = bandpass_sos(RATE, (20, 450))
NOTCH = signal.tf2sos(*signal.iirnotch(50, 30, RATE))
LOWPASS = envelope_sos(RATE, 4)
Block = Callable[[Samples], object]


def scipy_chain(channels: int) -> Callable[[Samples], Samples]:
    """(channels, n) in, the envelope at the same rate out."""
    states = [np.zeros((len(sos), channels, 2)) for sos in (BANDPASS, NOTCH, LOWPASS)]

    def run(samples: Samples) -> Samples:
        samples, states[0] = signal.sosfilt(BANDPASS, samples, zi=states[0])
        samples, states[1] = signal.sosfilt(NOTCH, samples, zi=states[1])
        samples, states[2] = signal.sosfilt(LOWPASS, np.abs(samples), zi=states[2])
        return samples

    return run


def same_filters(channels: int) -> Callable[[Samples], Samples]:
    """(n, channels) in, the envelope at the same rate out."""
    band = SosFilter(np.vstack([BANDPASS, NOTCH]), channels, warmup=0)
    smooth = SosFilter(LOWPASS, channels, warmup=0, rectify=True)
    return lambda samples: smooth(band(samples))


def noise_and_hum(rate: float, channels: int, seconds: float) -> Samples:
    times = np.arange(round(rate * seconds))[:, None] / rate
    hum = 3 * np.sin(2 * np.pi * 50 * times) + np.sin(2 * np.pi * 150 * times)
    return np.random.default_rng(1).normal(size=(len(times), channels)) + hum


def feeding(block: Block, samples: Samples, size: int, transpose: bool = False) -> Callable[[], object]:
    """A call that gives `block` the next chunk."""
    chunks = cycle(
        [(chunk.T if transpose else chunk).copy() for chunk in np.split(samples, len(samples) // size)]
    )
    return lambda: block(next(chunks))


def _beside_scipy(channels: int, size: int, target: int) -> Iterator[Row]:
    samples = noise_and_hum(RATE, channels, 2)
    error = np.abs(same_filters(channels)(samples) - scipy_chain(channels)(samples.T).T.clip(0)).max()
    theirs, *ours = side_by_side(
        feeding(scipy_chain(channels), samples, size, transpose=True),
        feeding(same_filters(channels), samples, size),
        feeding(EmgChain(RATE, channels), samples, size),
        repeat=200,
    )
    for name, taken in zip(("The same filters", "The default chain"), ours, strict=True):
        result = (
            f"{theirs / taken:.1f} times as fast as sosfilt ({taken * 1e6:.1f} and {theirs * 1e6:.0f} µs)"
        )
        yield Row(f"{name}, {channels} × {size}", result, f"{target} times", theirs / taken >= target)
    yield Row(f"Difference from sosfilt, {channels} channels", f"{error:.1g}", "1e-9", bool(error <= 1e-9))


def _real_time(rate: float, channels: int) -> Row:
    samples, size = noise_and_hum(rate, channels, 0.5), round(rate / 100)
    blocks = EmgChain(rate, channels), Quality(rate, channels)
    chain, quality = side_by_side(*(feeding(block, samples, size) for block in blocks), repeat=20)
    each = 1e9 / size / channels
    result = (
        f"{chain * each:.1f} and {quality * each:.1f} ns a sample, {(chain + quality) * 100:.1%} of a core"
    )
    return Row(f"Chain and quality, {channels} × {rate / 1000:g} kHz in 10 ms chunks", result)


def _silence() -> Row:
    samples = noise_and_hum(RATE, 64, 2)
    silenced = EmgChain(RATE, 64)
    silenced(samples)
    # The band-pass would reach denormal numbers after 15 s and the low-pass after 75 s, and stay there.
    for _ in range(45):
        silenced(0 * samples)
    live, silent = side_by_side(
        feeding(EmgChain(RATE, 64), samples, 200), feeding(silenced, 0 * samples, 200)
    )
    result = f"{silent / live:.2f} times the cost of live ones"
    return Row("Channels that fell silent", result, "at most 1.2", silent / live <= 1.2)


def rows() -> Iterator[Row]:
    yield from _beside_scipy(8, 10, target=15)
    yield from _beside_scipy(256, 20, target=5)
    yield _real_time(10_000, 1024)
    yield _real_time(44_100, 1)
    yield _silence()
