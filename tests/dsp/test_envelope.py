import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from dsp.amplitude import AdaptiveAmplitude
from dsp.baseline import Baseline
from dsp.envelope import IntegratedEmg, LowpassEnvelope, MovingRms, WindowMax, make_envelope
from dsp.settings import EnvelopeSettings
from tests.dsp.feeding import noise

KINDS = ["lowpass", "rms", "max", "integrated", "adaptive"]


def emg(count, channels):
    sos = signal.butter(2, (40, 200), "bandpass", fs=2000, output="sos")
    return signal.sosfilt(sos, noise(count, channels), axis=0)


def test_lowpass_is_scipys_butterworth_held_above_zero():
    samples = noise(3000, 2)
    samples[1000:] /= 100
    expected = signal.sosfilt(signal.butter(4, 4, fs=2000, output="sos"), np.abs(samples), axis=0)[::10]
    assert expected.min() < 0
    assert_allclose(LowpassEnvelope(2000, 2, factor=10)(samples), expected.clip(0), rtol=0, atol=1e-9)


@pytest.mark.parametrize("factor", [1, 10])
@pytest.mark.parametrize(
    ("kind", "reduce"),
    [
        (MovingRms, lambda windows: np.sqrt(np.mean(windows**2, axis=2))),
        (WindowMax, lambda windows: np.abs(windows).max(axis=2)),
        (IntegratedEmg, lambda windows: np.abs(windows).sum(axis=2) / 2000),
    ],
)
def test_windows_match_their_definition_even_after_a_huge_spike(kind, reduce, factor):
    samples = noise(1000, 9)
    samples[333], samples[700:] = 1e12, 0
    windows = sliding_window_view(np.pad(samples, ((199, 0), (0, 0))), 200, axis=0)[::factor]
    assert_allclose(kind(2000, 9, 0.1, factor)(samples), reduce(windows), rtol=1e-12)


@pytest.mark.parametrize(("kind", "gain"), [("lowpass", 1), ("rms", 1), ("integrated", 0.1)])
def test_a_ramp_trails_by_the_stated_delay(kind, gain):
    block = make_envelope(2000, 1, EnvelopeSettings(kind))
    ramp = 100 + np.arange(6001)[:, None] / 2000
    assert ramp[-1, 0] - block(ramp)[-1, 0] / gain == pytest.approx(block.delay, abs=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_the_level_holds_across_invalid_samples_and_gaps(kind):
    block = make_envelope(2000, 2, EnvelopeSettings(kind))
    level = block(np.ones((6000, 2)))[-1, 0]
    assert np.isnan(block(np.full((1000, 2), [np.nan, np.inf]))).all()
    block.skip(10**15 + 3)
    assert_allclose(block(np.ones((500, 2))), level, rtol=1e-6)


def test_baseline_removes_the_rest_level_and_spares_a_long_hold():
    levels = np.repeat([9.0, 2, 30, 2], [4000, 4000, 200_000, 4000])[:, None]
    out = Baseline(200, 1)(LowpassEnvelope(2000, 1, factor=10)(levels))[:, 0]
    assert_allclose(out[[790, 20_790, -1]], [0, 28, 0], atol=0.2)
    assert out.min() >= 0


def test_adaptive_follows_a_tenfold_step_in_30_ms_with_less_ripple_than_the_lowpass():
    samples = emg(12_000, 32)
    samples[2000:10_000] *= 10
    out, lowpass = AdaptiveAmplitude(2000, 32, 10)(samples), LowpassEnvelope(2000, 32, factor=10)(samples)
    level = np.abs(samples[2000:10_000]).mean()
    above = out > 0.55 * level
    assert np.median(above[200:].argmax(axis=0)) / 200 <= 0.03
    assert np.median(above[1000:].argmin(axis=0)) / 200 <= 0.03
    assert out[400:1000].mean() == pytest.approx(level, rel=0.02)
    assert out[400:1000].std() < lowpass[400:1000].std()


def test_adaptive_is_steady_between_the_firings_of_a_few_motor_units():
    rng, firings = np.random.default_rng(0), np.zeros((60_000, 1))
    for period in rng.uniform(80, 250, 8):
        times = np.cumsum(rng.normal(period, period / 5, 800)).astype(int)
        firings[times[times < len(firings)]] += 1
    shape = np.linspace(-3, 3, 20)
    samples = signal.lfilter(shape * np.exp(-(shape**2)), 1, firings, axis=0)
    out, lowpass = AdaptiveAmplitude(2000, 1, 10)(samples), LowpassEnvelope(2000, 1, factor=10)(samples)
    assert out[1000:].std() < lowpass[1000:].std()


@pytest.mark.parametrize("scale", [2.0**-30, 2.0**30])
def test_adaptive_does_not_depend_on_the_unit(scale):
    samples = emg(4000, 2) * np.repeat([0, 1, 10, 1], 1000)[:, None]
    out = AdaptiveAmplitude(2000, 2, 10)(samples * scale)
    assert_array_equal(out / scale, AdaptiveAmplitude(2000, 2, 10)(samples))
