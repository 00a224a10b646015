import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from dsp.decimate import Decimator
from dsp.design import bandpass_sos, bandpass_taps, group_delay
from dsp.fir import FirFilter
from dsp.norm import norm
from dsp.sos import SosFilter
from dsp.types import SettingError
from tests.dsp.feeding import in_chunks, noise, rms, sizes, tone

SOS = signal.cheby1(3, 1, (30, 400), "bandpass", fs=2000, output="sos")
BANDPASSES = {
    "numba": lambda: SosFilter(bandpass_sos(2000, (20, 450)), 3),
    "scipy": lambda: SosFilter(bandpass_sos(2000, (20, 450)), 3, engine="scipy"),
    "fir": lambda: FirFilter(bandpass_taps(2000, (20, 450)), 3),
}


@pytest.mark.parametrize("engine", ["numba", "scipy"])
@pytest.mark.parametrize("channels", [1, 7, 8, 9, 67])
def test_sos_result_and_state_are_scipys(engine, channels):
    samples, state = noise(500, channels), noise(6, channels, 1).reshape(3, 2, channels)
    expected, final = signal.sosfilt(SOS, samples, axis=0, zi=state)
    block = SosFilter(SOS, channels, engine=engine)
    block.state = state
    assert_allclose(in_chunks(block, samples, [33, 0, 1]), expected, rtol=0, atol=1e-9)
    assert_allclose(block.state, final, rtol=0, atol=1e-9)


def test_sos_starts_in_the_steady_state_of_its_first_sample():
    sos, samples = signal.butter(5, 40, fs=2000, output="sos"), 100 + noise(200, 2)
    expected, _ = signal.sosfilt(sos, samples, axis=0, zi=signal.sosfilt_zi(sos)[..., None] * samples[0])
    assert_allclose(SosFilter(sos, 2)(samples), expected, rtol=0, atol=1e-9)


@given(sizes)
def test_fir_is_lfilter_for_any_chunking(sizes):
    taps, samples = noise(23)[:, 0], noise(300, 2)
    samples[0] = 0
    out = in_chunks(FirFilter(taps, 2), samples, sizes)
    assert_allclose(out, signal.lfilter(taps, 1, samples, axis=0), rtol=0, atol=1e-9)
    assert_array_equal(out, FirFilter(taps, 2)(samples))


@pytest.mark.parametrize("make", BANDPASSES.values(), ids=BANDPASSES)
def test_a_new_offset_after_invalid_samples_or_a_gap_causes_no_transient(make):
    samples = 1000 + noise(1000, 3)
    clean = make()(samples)
    samples[500:502, 1], samples[502:, 1] = (np.nan, -np.inf), samples[502:, 1] - 3000
    block = make()
    out = block(samples)
    assert np.argwhere(np.isnan(out)).tolist() == [[500, 1], [501, 1]]
    assert_allclose(out[:, [0, 2]], clean[:, [0, 2]], rtol=0, atol=1e-9)
    assert np.nanmax(np.abs(out)) < 4
    block.skip(10**15)
    assert np.abs(block(noise(500, 3))).max() < 4


def test_silence_decays_to_zero_without_denormals():
    block = BANDPASSES["numba"]()
    block(noise(100, 3))
    out = np.abs(block(np.zeros((40_000, 3))))
    assert out[out > 0].min() > 1e-150
    assert not block.state.any()


@pytest.mark.parametrize("make", BANDPASSES.values(), ids=BANDPASSES)
def test_any_number_type_and_layout_is_taken_but_no_other_shape(make):
    counts = (100 * noise(3, 50)).astype(np.int16).T
    assert_array_equal(make()(counts), make()(counts.astype(float).copy()))
    for shape in (5, 4), (5, 2), (3,):
        with pytest.raises(ValueError, match=r"shape \(n, 3\)"):
            make()(np.zeros(shape))


@pytest.mark.parametrize(
    "sos", [[1, 0, 0, 1, -2, 1.1], [1, 0, 0, 2, 0, 0], [1, 0, 0], [np.nan, 0, 0, 1, 0, 0]]
)
def test_sections_that_cannot_work_are_refused(sos):
    with pytest.raises(SettingError, match=r"unstable|finite rows"):
        SosFilter(sos, 1)


def test_group_delay_is_scipys():
    _, (samples,) = signal.group_delay(signal.sos2tf(SOS), [95], fs=2000)
    assert group_delay(SOS, 2000, 95) == pytest.approx(samples / 2000)


@pytest.mark.parametrize(("frequency", "gain"), [(30, 1), (440, 1), (1900, 0), (3575, 0), (14_800, 0)])
def test_decimation_keeps_the_band_and_folds_nothing(frequency, gain):
    out = Decimator(44_100, 1, 12, keep=450)(tone(frequency, 52_920, 44_100))
    assert rms(out[735:]) == pytest.approx(gain, rel=2e-3, abs=1.01e-4)


def test_decimation_checks_nyquist():
    with pytest.raises(SettingError, match="Nyquist"):
        Decimator(2000, 1, 4, keep=450)


def test_norm_is_taken_per_sensor():
    assert_array_equal(norm(np.array([[2, -3, 6, 0, 3, 4], [np.inf, 0, 0, 1, 0, 0]])), [[7, 5], [np.nan, 1]])
    assert norm(np.empty((0, 6))).shape == (0, 2)
    with pytest.raises(SettingError, match="three axes"):
        norm(np.zeros((1, 4)))
