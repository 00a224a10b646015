"""Signals for the blocks, and ways to feed them."""

import numpy as np
from hypothesis import strategies as st

sizes = st.lists(st.integers(0, 250), min_size=1, max_size=8).filter(
    lambda sizes: sum(sizes) > 5 * len(sizes)
)


def noise(count, channels=1, seed=0):
    return np.random.default_rng(seed).normal(size=(count, channels))


def tone(frequency, count, rate=2000, phase=0.7):
    """A column of RMS 1."""
    return np.sqrt(2) * np.sin(2 * np.pi * frequency * np.arange(count) / rate + phase)[:, None]


def rms(samples):
    return np.sqrt(np.mean(np.square(samples)))


def chunks(samples, sizes):
    """Read-only pieces of these sizes, over and over."""
    edges = np.cumsum(np.tile(sizes, len(samples) // sum(sizes) + 1))
    samples = samples.view()
    samples.flags.writeable = False
    return np.split(samples, edges[edges < len(samples)])


def in_chunks(block, samples, sizes):
    return np.concatenate([block(chunk) for chunk in chunks(samples, sizes)])
