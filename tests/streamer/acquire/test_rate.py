"""True rates, on simulated senders that declare another."""

import numpy as np
import pytest

from tests.streamer.acquire.simulated import START, Sequenced, board, deliveries, inlet, numbering, stalled

KINDS = [
    "true stamps",
    "default stamps",
    "stamps by the declared rate",
    "milliseconds",
    "counter",
    "own index",
]


def sequenced(kind, declared, taken, ready=None, **link):
    """`taken` is the true time of every sample."""
    stamps = {
        "true stamps": lambda now, numbers: START + taken[numbers],
        "default stamps": lambda now, numbers: now - (numbers[-1] - numbers) / declared,
        "stamps by the declared rate": lambda now, numbers: START + numbers / declared,
        "milliseconds": lambda now, numbers: np.floor(1000 * taken[numbers]),
    }
    adapter = (
        inlet(stamps[kind]) if kind in stamps else board(declared, 256) if kind == "counter" else numbering
    )
    timed = deliveries(np.arange(len(taken)), taken if ready is None else ready, **{"lump": 0.02, **link})
    return Sequenced(timed, declared, adapter)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("declared", "true"), [(250, 125), (500, 1000), (488, 380), (1000, 1020)])
def test_a_wrong_rate_is_corrected_once(kind, declared, true):
    result = sequenced(kind, declared, np.arange(12 * true) / true)
    assert (result.lost, len(result.rates)) == (0, 1)
    assert result.rates[0][1] == pytest.approx(true, rel=0.001)
    if kind != "stamps by the declared rate" or true != 1020:
        assert result.rates[0][0] == 0
    assert bool(result.warnings) == (kind == "stamps by the declared rate")


@pytest.mark.parametrize("kind", ["true stamps", "default stamps", "counter"])
def test_a_wrong_rate_in_lumps_is_no_loss(kind):
    result = sequenced(kind, 1000, np.arange(3000) / 250, lump=0.5)
    assert (result.lost, [rate for _, rate in result.rates]) == (0, [pytest.approx(250, rel=0.002)])


@pytest.mark.parametrize("kind", ["true stamps", "default stamps", "counter"])
@pytest.mark.parametrize(("true", "rates"), [(1000.5, []), (999.3, []), (1005, [1005]), (997, [997])])
def test_a_crystals_error_is_left_alone_and_a_larger_one_is_not(kind, true, rates):
    result = sequenced(kind, 1000, np.arange(70_000) / true, lump=0.05)
    assert [rate for _, rate in result.rates] == pytest.approx(rates, abs=0.5)


@pytest.mark.parametrize("kind", ["true stamps", "default stamps", "milliseconds", "counter", "own index"])
@pytest.mark.parametrize(("before", "after"), [(1000, 500), (500, 1000), (1000, 250), (1000, 900)])
def test_a_change_of_rate_begins_a_new_part_close_to_where_it_happened(kind, before, after):
    result = sequenced(kind, before, np.r_[np.arange(5 * before) / before, 5 + np.arange(6 * after) / after])
    ((index, rate),) = result.rates
    assert (result.lost, rate) == (0, pytest.approx(after, rel=0.002))
    assert abs((index - 5 * before) * (1 / after - 1 / before)) < 0.4


def test_small_losses_that_nothing_announces_are_no_other_rate():
    taken = np.arange(60_000) / 1000
    assert sequenced("counter", 1000, taken + 0.1 * (taken // 4), lump=0.05).rates == []


def test_a_reader_that_is_short_of_time_for_two_seconds_sees_no_other_rate():
    taken = np.arange(12_000) / 1000
    late = np.interp(taken, [5, 6.5, 6.6], [0, 0.65, 0])
    ready = np.maximum.accumulate(taken + late)
    ready = np.where((taken > 5) & (taken < 6.6), np.ceil(ready * 4) / 4, ready)
    assert sequenced("counter", 1000, taken, np.maximum.accumulate(ready)).rates == []


def test_true_stamps_are_kept_while_their_link_falls_behind_and_catches_up():
    taken = np.arange(25_000) / 1000
    ready = np.interp(taken, [0, 10, 12, 18, 25], [0, 10, 14, 18, 25])
    result = sequenced("true stamps", 1000, taken, stalled(ready, 20, 1, 2))
    assert (result.lost, result.rates, result.warnings) == (0, [], [])


def test_a_sender_paced_by_a_loose_timer_settles():
    periods = np.repeat(np.random.default_rng(0).uniform(1.01, 1.04, 20), 3000) / 1000
    assert 1 <= len(sequenced("default stamps", 1000, np.cumsum(periods), lump=0.05).rates) <= 3
