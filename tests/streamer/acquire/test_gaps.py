"""Late samples and lost ones, on simulated senders."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.streams import Stream
from tests.streamer.acquire.simulated import (
    CHANNELS,
    START,
    Sequenced,
    arrivals,
    board,
    deliveries,
    inlet,
    numbering,
    stalled,
)

RATE = 1000
EVERY = np.arange(8000)
STAMPS = {
    "counted": lambda now, numbers: START + numbers / RATE,
    "foreign": lambda now, numbers: 5000 + numbers / RATE,
    "milliseconds": lambda now, numbers: 7.0 + numbers,
    "on arrival": lambda now, numbers: now + 1e-6 * np.arange(len(numbers)),
    "dated back": lambda now, numbers: now - np.arange(len(numbers))[::-1] / RATE,
}
ADAPTERS = {
    **{f"stamps {name}": lambda name=name: inlet(STAMPS[name]) for name in STAMPS},
    **{f"modulus {modulus}": lambda modulus=modulus: board(RATE, modulus) for modulus in (0, 16, 256)},
    "own index": lambda: numbering,
}


def stamped(numbers, stamps=STAMPS["counted"], **link):
    return Sequenced(arrivals(numbers, RATE, **{"lump": 0.02, **link}), RATE, inlet(stamps))


def counted(timed, rate, modulus, *counter):
    return Sequenced(timed, rate, board(rate, modulus, *counter)).indices


@pytest.mark.parametrize("stamps", ["counted", "foreign", "milliseconds"])
@pytest.mark.parametrize("lump", [0.005, 0.5])
@pytest.mark.parametrize("size", [1, 7, 250, 3000])
def test_loss_is_exact_where_stamps_are_counted(stamps, lump, size):
    numbers = np.r_[:3333, 3333 + size : 8000]
    assert stamped(numbers, STAMPS[stamps], lump=lump).indices.tolist() == numbers.tolist()


def test_frequent_single_losses_are_each_found():
    numbers = EVERY[(EVERY % 50 != 7) | (EVERY < 500)]
    assert stamped(numbers).indices.tolist() == numbers.tolist()


@pytest.mark.parametrize("speed", [1.5, 1e6], ids=["a stalled sender", "a held receiver"])
def test_small_losses_in_and_after_a_backlog_are_exact(speed):
    numbers = np.arange(20_000)
    numbers = numbers[(numbers % 1000 < 900) | (numbers % 1000 > 904)]
    timed = deliveries(numbers, stalled(numbers / RATE, 2, 5, speed), 0.02)
    assert Sequenced(timed, RATE, inlet(STAMPS["counted"])).indices.tolist() == numbers.tolist()


def test_a_stream_that_begins_in_a_backlog_keeps_its_stamps_and_its_losses_are_exact():
    numbers = np.r_[:300, 478:4000, 4005:8000]
    timed = deliveries(numbers, stalled(numbers / RATE, -1e-9, 0.9, 1.5), 0.02)
    result = Sequenced(timed, RATE, inlet(STAMPS["counted"]))
    assert (result.indices.tolist(), result.rates, result.warnings) == (numbers.tolist(), [], [])


@pytest.mark.parametrize("stamps", ["on arrival", "dated back"])
def test_a_larger_loss_is_found_in_rough_stamps(stamps):
    numbers = np.r_[:3000, 3300:8000]
    assert stamped(numbers, STAMPS[stamps], lump=0.01).indices == pytest.approx(numbers, abs=12)


@pytest.mark.parametrize("adapter", ADAPTERS)
@pytest.mark.parametrize(
    "link",
    [{"lump": 0.009}, {"lump": 0.5}, {"lump": 0.5, "jitter": 0.05}, {"lump": 0.02, "jitter": 0.02}],
    ids=["nine at a time", "lumps", "uneven lumps", "jitter"],
)
def test_lumps_and_jitter_are_no_gap_and_no_other_rate(adapter, link):
    result = Sequenced(arrivals(EVERY, RATE, **link), RATE, ADAPTERS[adapter]())
    assert (result.lost, result.rates, result.warnings) == (0, [], [])


@pytest.mark.parametrize("adapter", ADAPTERS)
def test_a_steady_stream_is_never_held_after_its_start(adapter):
    result = Sequenced(arrivals(EVERY, RATE, lump=0.01), RATE, ADAPTERS[adapter]())
    assert {held for arrival, held in result.holds if arrival > 0.6} == {0}


@pytest.mark.parametrize("adapter", ADAPTERS)
@pytest.mark.parametrize(
    "stalls",
    [[(2, 3, 1.5)], [(2, 0.2, 1.1)], [(2, 0.8, 1.1)], [(2, 9, 1e6)], [(2, 2, 1.5), (5, 1, 1.5)]],
    ids=["3 s", "brief", "slow to catch up", "all at once", "twice"],
)
def test_a_sender_that_stalls_and_catches_up_has_lost_nothing(adapter, stalls):
    numbers = np.arange(13_000)
    ready = numbers / RATE
    for stall in stalls:
        ready = stalled(ready, *stall)
    result = Sequenced(deliveries(numbers, ready, 0.02), RATE, ADAPTERS[adapter]())
    assert (result.lost, result.rates, result.warnings) == (0, [], [])
    assert max(held for _, held in result.holds) < 1 and result.pieces[-1].late == 0


@pytest.mark.parametrize(("speed", "lump"), [(3, 0.1), (100, 0.01), (100, 0.03), (1e6, 0.02)])
def test_a_quick_catch_up_in_large_pushes_is_no_loss(speed, lump):
    timed = deliveries(EVERY, stalled(EVERY / RATE, 2.005, 3.5, speed), lump)
    assert Sequenced(timed, RATE, inlet(STAMPS["dated back"])).lost == 0


def test_what_a_backlog_never_makes_up_is_counted():
    numbers = np.r_[:5000, 6000:14_000]
    timed = deliveries(numbers, np.maximum.accumulate(stalled(numbers / RATE, 2, 3, 1.5)), 0.01)
    assert Sequenced(timed, RATE, board(RATE, 0)).lost == pytest.approx(1000, abs=10)


@pytest.mark.parametrize("modulus", [256, 2**16])
def test_the_gap_of_a_buffer_that_overflowed_comes_after_what_it_held(modulus):
    numbers = np.r_[:3000, 6538:9000]
    timed = arrivals(numbers, RATE, lump=0.01)
    held = [(START + 6.53 + at * 1e-4, group) for at, (_, group) in enumerate(timed[200:300])]
    late = [(now + 0.2, group) for now, group in timed[300:]]
    found = counted(timed[:200] + held + (timed[300:] if modulus == 256 else late), RATE, modulus)
    assert found.tolist() == numbers.tolist()


def test_without_a_counter_what_waited_in_the_port_of_a_held_reader_comes_before_the_gap():
    numbers = np.r_[:4000, 9000:11_000]
    timed = arrivals(numbers, RATE, lump=0.01)
    held = [(START + 9 + at * 1e-4, group) for at, group in enumerate(np.split(numbers[2000:4000], 4))]
    result = Sequenced(timed[:200] + held + timed[400:], RATE, board(RATE, 0), absent_until=START + 9)
    assert result.indices == pytest.approx(numbers, abs=3)


@pytest.mark.parametrize("kind", ["counter", "stamps"])
def test_an_absence_is_counted_though_a_backlog_with_small_losses_follows_the_reopening(kind):
    numbers = np.r_[:2000, 7000:9000, 9400:14_000]
    ready = stalled(numbers / RATE, 6.9999, 2, 2)
    timed = deliveries(numbers, np.where(numbers > 9000, np.maximum(ready, 11), ready), 0.01)
    make = {"counter": lambda: board(RATE, 2**16), "stamps": lambda: inlet(STAMPS["counted"])}[kind]
    adapters = [make(), make()]

    def adapter(now, group):
        if now > START + 5 and len(adapters) == 2:
            del adapters[0]
            yield Stream("s", RATE, CHANNELS)
        yield from adapters[0](now, group)

    assert Sequenced(timed, RATE, adapter).lost == pytest.approx(5400, abs=5)


def test_a_loss_at_the_end_of_a_very_long_backlog_is_no_leap_of_the_clock():
    numbers = np.r_[:151_700, 151_767:154_000]
    timed = deliveries(numbers, stalled(numbers / RATE, 2, 75, 2), 0.05)
    assert Sequenced(timed, RATE, inlet(STAMPS["counted"])).lost == 67


def test_a_wide_counter_is_believed_while_a_starved_reader_stays_behind():
    numbers = np.arange(10_000)
    ready = np.where(numbers >= 2000, np.minimum(numbers / RATE + 1.2, 6), 0)
    timed = deliveries(numbers, np.maximum(ready, numbers / RATE), 0.01)
    result = Sequenced(timed, RATE, board(RATE, 2**16), absent_until=START + 3.2)
    assert (result.lost, result.rates) == (0, [])


def test_a_small_loss_soon_after_a_large_one_does_not_move_it():
    numbers = np.r_[:2000, 4048:4200, 4203:6000]
    assert counted(arrivals(numbers, RATE), RATE, 256).tolist() == numbers.tolist()


@pytest.mark.parametrize("until", [3020, 9000], ids=["one chunk", "for good"])
@pytest.mark.parametrize("leap", [200_000, 2, 0.2, -0.03, -0.07, -2, math.nan])
def test_a_leap_of_the_clock_is_no_gap(leap, until):
    def stamps(now, numbers):
        return START + numbers / RATE + np.where((numbers >= 3000) & (numbers < until), leap, 0)

    result = stamped(EVERY, stamps)
    assert (result.lost, result.rates, result.warnings) == (0, [], [])


@given(st.lists(st.lists(st.floats(), min_size=1, max_size=4), min_size=1, max_size=30))
def test_any_stamps_lose_no_sample_and_make_no_gap_beyond_the_time_that_passed(groups):
    stamps = iter(groups)
    timed = [(START + number / 10, np.zeros(len(group), int)) for number, group in enumerate(groups)]
    assert Sequenced(timed, RATE, inlet(lambda *_: np.array(next(stamps)))).lost < 200 * len(groups)


@pytest.mark.parametrize(
    ("rate", "modulus", "size"),
    [(1000, 16, size) for size in (1, 15, 17, 40, 100, 320, 2001)]
    + [(250, 256, size) for size in (3, 255, 256, 300, 800)],
)
def test_loss_is_exact_across_whole_counter_cycles(rate, modulus, size):
    numbers = np.r_[: 2 * rate, 2 * rate + size : 4 * rate + size]
    assert counted(arrivals(numbers, rate), rate, modulus).tolist() == numbers.tolist()


def test_a_loss_in_a_lumpy_link_gains_no_false_cycle():
    numbers = np.r_[:2100, 2105:6000]
    assert counted(arrivals(numbers, 1000, lump=0.5, jitter=0.03), 1000, 16).tolist() == numbers.tolist()


@pytest.mark.parametrize(("lump", "error"), [(0.004, 3), (0.5, 10)])
def test_without_a_counter_long_silences_are_counted_by_the_clock(lump, error):
    numbers = np.r_[:2000, 3500:6000, 7000:10_000]
    assert counted(arrivals(numbers, 1000, lump=lump), 1000, 0) == pytest.approx(numbers, abs=error)


@pytest.mark.parametrize("modulus", [256, 2**32])
def test_a_counter_that_starts_anew_leaves_the_gap_to_the_clock(modulus):
    numbers = np.r_[:600, 1100:1600]
    found = counted(arrivals(numbers, 250), 250, modulus, lambda n: np.where(n >= 1100, n - 1100, n))
    assert found == pytest.approx(numbers, abs=2)


def test_a_wide_counter_that_starts_anew_after_a_brief_silence_leaves_the_gap_to_the_clock():
    numbers = np.r_[:2000, 2500:4000]
    found = counted(arrivals(numbers, 1000), 1000, 2**16, lambda n: np.where(n >= 2500, n - 2500, n))
    assert found == pytest.approx(numbers, abs=3)


def test_a_backlog_that_outlasts_a_reopening_is_no_loss_and_no_other_rate():
    numbers = np.arange(16_000)
    timed = deliveries(numbers, stalled(numbers / RATE, 2, 6, 2), 0.01)
    adapters = [board(RATE, 0), board(2 * RATE, 0)]

    def adapter(now, group):
        if now > START + 7 and len(adapters) == 2:
            del adapters[0]
            yield Stream("s", 2 * RATE, CHANNELS, measured=True)
        yield from adapters[0](now, group)

    result = Sequenced(timed, RATE, adapter)
    assert (result.lost, result.rates, result.rate) == (0, [], RATE)


def test_a_sender_that_pauses_briefly_with_its_counter_unbroken_has_lost_nothing():
    timed = [(now + 0.4 * (numbers[0] >= 2000), numbers) for now, numbers in arrivals(range(4000), 1000)]
    np.testing.assert_array_equal(counted(timed, 1000, 256), np.arange(4000))
