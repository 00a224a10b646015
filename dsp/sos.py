"""A cascade of second-order sections, with the coefficients, state and result of `scipy.signal.sosfilt`."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import signal

from dsp.kernel import BOOL, CUBE, HUGE, INPUT, INT, MATRIX, TINY, checked, kernel
from dsp.settings import Engine
from dsp.types import Samples, SettingError

# Rows of the kernel's per-channel memory.
_VALUE, _WAITING, _SPOILT, _LAST = range(4)
_FLUSH_EVERY = 64


@kernel(INPUT, MATRIX, MATRIX, CUBE, MATRIX, INT, INT, INT, BOOL)
def _filter(  # noqa: C901 (a call per sample would cost more than the filtering)
    samples: Samples,
    out: Samples,
    sections: Samples,
    state: Samples,
    memory: Samples,
    index: int,
    factor: int,
    warmup: int,
    rectify: bool,
) -> None:
    """A row of `sections` is SciPy's six coefficients, then the two states that a steady 1 leaves."""
    channels = samples.shape[1]
    value, waiting, spoilt, last = memory[_VALUE], memory[_WAITING], memory[_SPOILT], memory[_LAST]
    due, written, unsettled = -index % factor, 0, True
    for t in range(len(samples)):
        invalid = 0
        for c in range(channels):
            x = samples[t, c]
            value[c] = abs(x) if rectify else x
            invalid += not abs(x) < HUGE
        if invalid or unsettled:
            unsettled = False
            for c in range(channels):
                if not abs(value[c]) < HUGE:
                    value[c], waiting[c], spoilt[c] = last[c], warmup, 1.0
                elif waiting[c]:
                    waiting[c] -= 1
                    for s in range(len(sections)):
                        state[s, 0, c] = sections[s, 6] * value[c]
                        state[s, 1, c] = sections[s, 7] * value[c]
                unsettled |= waiting[c] > 0
        for s in range(len(sections)):
            b0, b1, b2 = sections[s, 0], sections[s, 1], sections[s, 2]
            a1, a2 = sections[s, 4], sections[s, 5]
            for c in range(channels):
                x = value[c]
                y = b0 * x + state[s, 0, c]
                state[s, 0, c] = b1 * x - a1 * y + state[s, 1, c]
                state[s, 1, c] = b2 * x - a2 * y
                value[c] = y
        if (index + t) % _FLUSH_EVERY == 0:
            for s in range(len(sections)):
                for c in range(channels):
                    if abs(state[s, 0, c]) + abs(state[s, 1, c]) < TINY:
                        state[s, 0, c] = state[s, 1, c] = 0.0
        if t == due:
            if rectify:
                for c in range(channels):
                    value[c] = max(value[c], 0.0)
                    last[c] = last[c] if spoilt[c] else value[c]
            for c in range(channels):
                out[written, c] = np.nan if spoilt[c] else value[c]
                spoilt[c] = 0.0
            due += factor
            written += 1


class SosFilter:
    """An IIR filter on every channel.

    It starts as if the first sample had always been there, so an offset causes no transient, and starts
    so again after an invalid sample or a gap. It does that at each of the first `warmup` samples, for an
    input that needs a moment itself; with 0 it starts from rest and keeps its state across gaps.

    `factor` keeps the outputs at input 0, factor, 2 × factor...; an invalid sample spoils the next one.
    `rectify` takes the input's absolute value and holds the output at or above 0.
    """

    def __init__(
        self,
        sos: ArrayLike,
        channels: int,
        *,
        engine: Engine = "numba",
        warmup: int = 1,
        factor: int = 1,
        rectify: bool = False,
    ) -> None:
        self.sos = _checked_sections(sos)
        self._sections = np.hstack([self.sos, _steady_state(self.sos)])
        self._state = np.zeros((len(self.sos), 2, channels))
        self._memory = np.zeros((4, channels))
        self._memory[_WAITING] = warmup
        self._channels, self._warmup, self._factor, self._rectify = channels, warmup, factor, rectify
        self._scipy = engine == "scipy"
        self._index = 0

    @property
    def state(self) -> NDArray[np.float64]:
        """(sections, 2, channels): the `zi` of `sosfilt(sos, samples, axis=0)`. It can be set."""
        return self._state.copy()

    @state.setter
    def state(self, state: ArrayLike) -> None:
        self._state[:] = state
        self._memory[_WAITING] = 0

    @property
    def level(self) -> NDArray[np.float64]:
        """(channels,): with `rectify`, the last valid output."""
        return self._memory[_LAST].copy()

    def settle(self, level: NDArray[np.float64]) -> None:
        """Go on as if the input had always been `level`, (channels,)."""
        self.state = self._sections[:, 6:, None] * level
        self._memory[_LAST] = level

    def skip(self, count: int) -> None:
        """`count` samples were lost."""
        if count:
            self._index += count
            self._memory[_WAITING] = self._warmup
            self._memory[_SPOILT] = 0

    def __call__(self, samples: Samples) -> Samples:
        """(n, channels) in, about (n / factor, channels) out; n may be 0."""
        samples = checked(samples, self._channels)
        return self._with_scipy(samples) if self._scipy else self._with_numba(samples)

    def _with_numba(self, samples: Samples) -> Samples:
        index, factor = self._index, self._factor
        self._index = end = index + len(samples)
        out = np.empty((-index // factor - -end // factor, self._channels))
        _filter(
            samples,
            out,
            self._sections,
            self._state,
            self._memory,
            index,
            factor,
            self._warmup,
            self._rectify,
        )
        return out

    def _with_scipy(self, samples: Samples) -> Samples:
        # SciPy cannot restart one channel, so the kernel takes the samples until all have settled.
        invalid = np.flatnonzero(~(np.abs(samples) < HUGE).all(axis=1))
        unsettled = int(self._memory[_WAITING].max(initial=0))
        if len(invalid) or self._memory[_SPOILT].any():
            unsettled = int(invalid.max(initial=0)) + 1 + self._warmup + self._factor
        head, rest = self._with_numba(samples[:unsettled]), samples[unsettled:]
        if not len(rest):
            return head
        tail, self._state[:] = signal.sosfilt(
            self.sos, np.abs(rest) if self._rectify else rest, 0, self._state
        )
        self._state[np.abs(self._state) < TINY] = 0
        tail = tail[-self._index % self._factor :: self._factor]
        self._index += len(rest)
        if self._rectify and len(tail):
            tail = np.maximum(tail, 0)
            self._memory[_LAST] = tail[-1]
        return np.ascontiguousarray(np.concatenate([head, tail]))


def _checked_sections(sos: ArrayLike) -> NDArray[np.float64]:
    sections = np.array(sos, np.float64, order="C", ndmin=2)
    if sections.shape[1:] != (6,) or not np.isfinite(sections).all() or (sections[:, 3] != 1).any():
        raise SettingError("sos must be finite rows of b0, b1, b2, 1, a1, a2. Design it with output='sos'.")
    a1, a2 = sections[:, 4], sections[:, 5]
    if ((np.abs(a2) >= 1) | (np.abs(a1) >= 1 + a2)).any():
        raise SettingError("The filter is unstable. Move its cut-offs away from 0 and Nyquist.")
    return sections


def _steady_state(sos: NDArray[np.float64]) -> NDArray[np.float64]:
    """`sosfilt_zi` in closed form, which stays accurate when a cut-off is a tiny share of the rate."""
    outputs = np.cumprod(sos[:, :3].sum(axis=1) / sos[:, 3:].sum(axis=1))
    inputs = np.concatenate([[1.0], outputs[:-1]])
    return np.column_stack([outputs - sos[:, 0] * inputs, sos[:, 2] * inputs - sos[:, 5] * outputs])
