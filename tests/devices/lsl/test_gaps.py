"""Gaps from LSL stamps, on simulated senders."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from devices.lsl.gaps import GapFinder
from tests.devices.listening import indices
from tests.devices.test_indexer import arrivals

RATE = 1000
EVERY = np.arange(8000)
STAMPS = {
    "counted": lambda now, numbers: 5000 + numbers / RATE,
    "on arrival": lambda now, numbers: now + 1e-6 * np.arange(len(numbers)),
    "dated back": lambda now, numbers: now - np.arange(len(numbers))[::-1] / RATE,
}


def found(numbers, stamps=STAMPS["counted"], **link):
    finder, chunks = GapFinder("s", RATE), []
    for now, group in arrivals(numbers, RATE, **{"lump": 0.02, **link}):
        given = stamps(now, group)
        # An inlet that is waiting wakes at a chunk's first sample.
        chunks += finder(group[:1, None], given[:1], now) + finder(group[1:, None], given[1:], now + 1e-4)
    chunks += finder.release(math.inf)
    assert np.concatenate([chunk.samples for chunk in chunks])[:, 0].tolist() == list(numbers)
    return indices(chunks)


@pytest.mark.parametrize("lump", [0.005, 0.5])
@pytest.mark.parametrize("size", [1, 7, 250, 3000])
def test_loss_is_exact_where_stamps_are_counted(lump, size):
    numbers = np.r_[:3333, 3333 + size : 8000]
    assert found(numbers, lump=lump).tolist() == numbers.tolist()


def test_frequent_single_losses_are_each_found():
    numbers = EVERY[(EVERY % 50 != 7) | (EVERY < 500)]
    assert found(numbers).tolist() == numbers.tolist()


@pytest.mark.parametrize("stamps", ["on arrival", "dated back"])
def test_a_larger_loss_is_found_in_rough_stamps(stamps):
    numbers = np.r_[:3000, 3300:8000]
    assert found(numbers, STAMPS[stamps], lump=0.01) == pytest.approx(numbers, abs=12)


@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize(
    "link",
    [{"lump": 0.009}, {"lump": 0.5}, {"lump": 0.5, "jitter": 0.05}, {"jitter": 0.02}, {"outage": (3, 3.4)}],
    ids=["nine at a time", "lumps", "uneven lumps", "jitter", "backlog"],
)
def test_samples_that_come_in_lumps_are_no_gap(stamps, link):
    assert found(EVERY, STAMPS[stamps], **link).tolist() == EVERY.tolist()


@pytest.mark.parametrize("until", [3020, 9000], ids=["one chunk", "for good"])
@pytest.mark.parametrize("leap", [200_000, 2, 0.2, -0.03, -2, math.nan])
def test_a_leap_of_the_clock_is_no_gap(leap, until):
    def stamps(now, numbers):
        return numbers / RATE + np.where((numbers >= 3000) & (numbers < until), leap, 0)

    assert found(EVERY, stamps).tolist() == EVERY.tolist()


@given(st.lists(st.lists(st.floats(), max_size=4), max_size=30))
def test_any_stamps_lose_no_sample_and_make_no_gap_beyond_the_time_that_passed(groups):
    finder, chunks = GapFinder("s", RATE), []
    for number, stamps in enumerate(groups):
        chunks += finder(np.zeros((len(stamps), 1)), np.array(stamps), 100 + number / 10)
    chunks += finder.release(math.inf)
    assert sum(len(chunk.samples) for chunk in chunks) == sum(map(len, groups))
    assert all(chunk.index < 200 * len(groups) for chunk in chunks)
