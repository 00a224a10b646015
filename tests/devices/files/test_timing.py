"""Rates and gaps from stamps whose truth is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from devices.files.table import Axis, indexed
from devices.files.timing import Cadence
from streamer.errors import UserError
from tests.devices.files.reading import lines, noise, read

ALL = np.arange(12_000)
CUT = np.delete(ALL, np.r_[3000:3600, 9000:9900])


def jitter(index, seconds):
    return np.random.default_rng(2).exponential(seconds, len(index))


@pytest.fixture
def stamped(tmp_path):
    def stamp(times):
        np.savez(tmp_path / "t.npz", time_s=times, emg=noise(len(times)))
        return read(tmp_path / "t.npz")

    return stamp


CLOCKS = {
    "exact": lambda index, rate: index / rate,
    "milliseconds": lambda index, rate: np.round(index / rate, 3),
    "centiseconds": lambda index, rate: np.floor(index / rate * 100) / 100,
    "single precision": lambda index, rate: (index / rate + 100).astype(np.float32),
    "jitter": lambda index, rate: 1.7e9 + np.maximum.accumulate(index / rate + jitter(index, 0.001)),
    "disorder": lambda index, rate: (index + jitter(index, 0.4)) / rate,
    "threes": lambda index, rate: (index // 3 * 3 + jitter(ALL, 0.3)[index // 3]) / rate,
    "lumps": lambda index, rate: index // 300 * 300 / rate + index % 300 * 1e-6,
}


@pytest.mark.parametrize("rate", [200, 960, 2048])
@pytest.mark.parametrize("clock", CLOCKS)
def test_rough_stamps_give_the_round_rate_and_only_the_real_gaps(stamped, clock, rate):
    whole = stamped(CLOCKS[clock](ALL, rate))
    assert whole.rate == rate
    assert_array_equal(whole.index, ALL)
    cut = stamped(CLOCKS[clock](CUT, rate))
    assert cut.rate == rate
    assert_array_equal(np.diff(cut.index) > 1, np.diff(CUT) > 1)
    assert np.abs(cut.index - CUT).max() <= (0 if clock == "exact" else 2)


def test_a_fractional_rate_is_not_rounded_away(stamped):
    assert stamped(np.round(ALL * 0.0135 / 26, 6)).rate == pytest.approx(26 / 0.0135, rel=1e-6)


@pytest.mark.parametrize("share", [0.0002, 0.05, 0.3])
def test_each_lost_row_of_even_stamps_is_a_gap(stamped, share):
    kept = ALL[(np.random.default_rng(3).random(len(ALL)) > share) | (ALL == 0)]
    result = stamped(np.round(kept / 1000, 3))
    assert result.rate == 1000
    assert_array_equal(result.index, kept)


@pytest.mark.parametrize(
    "times",
    [
        np.where((ALL > 5000) & (ALL < 5800), 5800, ALL) / 1000,
        ALL % 5000 / 1000,
        np.where(ALL == 5000, 2e5, ALL / 1000),
        np.where(ALL == 5000, 0, ALL / 1000),
        np.where(ALL == 5000, np.nan, ALL / 1000),
        ALL / 1000 + 2e5 * (ALL > 5000),
    ],
    ids=["stall", "restart", "stray late", "stray early", "missing", "clock set"],
)
def test_faults_of_the_clock_are_no_gaps(stamped, times):
    result = stamped(times)
    assert result.rate == 1000
    assert_array_equal(result.index, ALL)


def test_stamps_without_a_pace_ask_for_the_rate(stamped):
    with pytest.raises(UserError, match=r"too irregular.*--rate"):
        stamped(np.geomspace(1, 1000, 500))


def test_a_wrapping_counter_shows_its_losses(saved):
    kept = np.delete(np.arange(900), np.r_[100:103, 254:259])
    assert_array_equal(read(saved("seq,emg\n" + lines(kept % 256, noise(len(kept)))), 250).index, kept)


@given(st.lists(st.integers(1, len(CUT) - 1), unique=True, max_size=30))
def test_gaps_do_not_depend_on_the_blocks(cuts):
    rows = np.column_stack([CUT / 100, CUT])
    blocks = indexed(np.split(rows, sorted(cuts)), [1], Axis(100, (0, Cadence(0.01))))
    assert_array_equal(np.concatenate([index for index, _ in blocks]), CUT)


def test_stamps_that_grow_coarse_leave_no_gap(saved):
    index = np.arange(196_000, 202_000)  # MATLAB's csvwrite keeps five digits, so 10 ms from 100 s on
    text = lines([f"{time:.5g}" for time in index / 2000], noise(len(index)))
    assert_array_equal(read(saved(text)).index, index - index[0])
