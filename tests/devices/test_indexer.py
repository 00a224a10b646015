"""Gaps from counters and the host's clock, on simulated arrivals."""

import numpy as np
import pytest

from devices.indexer import Indexer
from devices.serial.rate import RateMeter
from tests.devices.listening import indices


def arrivals(numbers, rate, lump=0.004, jitter=0.002, outage=None):
    """(time, sample numbers) of a link that sends every `lump` seconds, but not during `outage`."""
    random, numbers = np.random.default_rng(1), np.asarray(numbers)
    times = np.ceil((numbers + 1) / rate / lump) * lump
    if outage:  # the backlog then drains at twice the rate
        times = np.where(times > outage[0], np.maximum(times, (times - outage[0]) / 2 + outage[1]), times)
    groups = np.split(numbers, np.flatnonzero(np.diff(times)) + 1)
    late = np.maximum.accumulate(np.unique(times) + random.exponential(jitter, len(groups)))
    return list(zip(100 + late, groups, strict=True))


def indexed(timed, rate, modulus, counter=lambda numbers: numbers):
    indexer, chunks, expected = Indexer("s", rate, modulus), [], 0
    for now, numbers in timed:
        runs = []
        for run in np.split(counter(numbers), np.flatnonzero(np.diff(counter(numbers)) != 1) + 1):
            runs.append((int(run[0] - expected) % modulus if modulus else 0, run[:, None]))
            expected = run[-1] + 1
        chunks += indexer(runs, now)
    return indices(chunks + indexer.flush())


@pytest.mark.parametrize(
    ("rate", "modulus", "size"),
    [(1000, 16, size) for size in (1, 15, 17, 40, 100, 320, 2001)]
    + [(250, 256, size) for size in (3, 255, 256, 300, 800)],
)
def test_loss_is_exact_across_whole_counter_cycles(rate, modulus, size):
    numbers = np.r_[: 2 * rate, 2 * rate + size : 4 * rate + size]
    assert indexed(arrivals(numbers, rate), rate, modulus).tolist() == numbers.tolist()


@pytest.mark.parametrize("modulus", [0, 16, 256])
@pytest.mark.parametrize(
    "link",
    [{"lump": 0.009}, {"lump": 0.5, "jitter": 0.05}, {"jitter": 0.02}, {"outage": (2, 2.8)}],
    ids=["nine at a time", "lumps", "jitter", "backlog"],
)
def test_late_samples_are_no_gap(modulus, link):
    assert indexed(arrivals(np.arange(6000), 1000, **link), 1000, modulus).tolist() == list(range(6000))


def test_a_loss_in_a_lumpy_link_gains_no_false_cycle():
    numbers = np.r_[:2100, 2105:6000]
    assert indexed(arrivals(numbers, 1000, 0.5, 0.03), 1000, 16).tolist() == numbers.tolist()


def test_without_a_counter_a_long_silence_is_counted_by_the_clock():
    numbers = np.r_[:2000, 3500:5000]
    assert indexed(arrivals(numbers, 1000), 1000, 0) == pytest.approx(numbers, abs=3)


@pytest.mark.parametrize("modulus", [256, 2**32])
def test_a_counter_that_starts_anew_leaves_the_gap_to_the_clock(modulus):
    numbers = np.r_[:600, 1100:1600]
    found = indexed(arrivals(numbers, 250), 250, modulus, lambda n: np.where(n >= 1100, n - 1100, n))
    assert found == pytest.approx(numbers, abs=2)


@pytest.mark.parametrize("rate", [10, 487.3, 9615])
@pytest.mark.parametrize(("lump", "error"), [(0.001, 0.003), (0.016, 0.01), (0.5, 0.02)])
def test_the_rate_is_measured_through_jitter_and_lumps(rate, lump, error):
    meter = RateMeter()
    rates = (meter(len(numbers), now) for now, numbers in arrivals(np.arange(int(5 * rate)), rate, lump))
    assert next(filter(None, rates)) == pytest.approx(rate, rel=error * (3 if rate < 50 else 1))


@pytest.mark.parametrize("pause", [1.5, 6.0])
def test_a_pause_after_the_first_samples_is_no_part_of_the_rate(pause):
    meter = RateMeter()
    times = [0.0, 0.01, *(pause + np.arange(500) / 100)]
    assert next(filter(None, (meter(10, now) for now in times))) == pytest.approx(1000)


def test_a_sender_that_pauses_briefly_with_its_counter_unbroken_has_lost_nothing():
    timed = [(now + 0.4 * (numbers[0] >= 2000), numbers) for now, numbers in arrivals(range(4000), 1000)]
    np.testing.assert_array_equal(indexed(timed, 1000, 256), np.arange(4000))
