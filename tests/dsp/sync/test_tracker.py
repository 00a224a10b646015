import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.clock import Trial, pooled
from dsp.prbs import Code
from dsp.simulate import Clock
from dsp.simulate.wiring import Wiring, random_pulses
from dsp.sync.tracker import ClockTracker
from dsp.types import SettingError


def chips(milliseconds, polynomial=(31, 28, 22, 14, 11, 9)):
    return Code(polynomial, 1000 / milliseconds).level


def states(outcome, start, end=np.inf):
    return {e.state for e, time in zip(outcome.estimates, outcome.times, strict=True) if start < time < end}


def test_locks_soon_and_is_accurate_with_an_honest_uncertainty():
    outcomes = [Trial(60, seed).play() for seed in range(8)]
    error, stated, coverage = pooled(outcomes)
    assert max(outcome.lock_time for outcome in outcomes) <= 3
    assert error < 60
    assert stated < 45
    assert coverage > 0.88


def test_reports_rate_drift_and_lag():
    trial = Trial(60, drift_ppm=-644.961, wiring=Wiring(gain=-1))
    last = trial.play().estimates[-1]
    assert (last.state, last.index, last.inverted, last.slipped) == ("locked", 59_999, True, 0)
    assert last.rate == pytest.approx(999.355, abs=0.004)
    assert last.drift_ppm == pytest.approx(-645, abs=4)
    assert last.lag == pytest.approx(trial.clock.lag - trial.origin, abs=6e-5)
    assert last.correlation > 0.99


@pytest.mark.parametrize(
    ("settings", "lock", "error"),
    [
        ({"wiring": Wiring(coupling=0.01, noise=0.05, clip=0.4)}, 3, 100),
        ({"wiring": Wiring(noise=0.2), "reference_wiring": Wiring(noise=0.2)}, 3, 150),
        ({"wiring": Wiring(rise=1e-3), "reference_wiring": Wiring(rise=1e-3, noise=0.02)}, 3, 100),
        ({"rate": 300, "wiring": Wiring(exposure=1, noise=0.03), "signal": chips(5.13)}, 3, 150),
        ({"reference_rate": 44_100, "reference_wiring": Wiring(coupling=0.004, noise=0.02)}, 3, 100),
        ({"wiring": Wiring(noise=0.5)}, 5, 300),
        ({"signal": chips(99.62)}, 8, 400),
        ({"code": Code(), "lag": 20 * 3600.0}, 3, 100),
        ({"code": Code((15, 14)), "wiring": Wiring(noise=0.2, gain=-1), "drift_ppm": -5000}, 3, 100),
    ],
)
def test_takes_many_kinds_of_line(settings, lock, error):
    outcome = Trial(20, **settings).play()
    assert outcome.lock_time <= lock
    assert states(outcome, lock) == {"locked"}
    assert pooled([outcome], 15)[0] < error


def test_follows_sparse_pulses():
    outcome = Trial(90, signal=random_pulses(200), wiring=Wiring(noise=0.05)).play()
    assert states(outcome, 30) == {"locked"}
    assert pooled([outcome], 45)[0] < 500


def test_follows_real_pulses(recordings):
    line, rate = soundfile.read(recordings / "sync" / "pulses_sampled_130Hz.wav", frames=130 * 300)
    reference = np.zeros(300_000)
    for rise in np.loadtxt(recordings / "sync" / "pulses_logged_ms.csv", skiprows=1, dtype=int):
        reference[rise : rise + 50] = 1
    tracker = ClockTracker(rate, 1000)
    for ours, theirs in zip(np.split(line, 100), np.split(reference, 100), strict=True):
        tracker.feed_reference(theirs)
        tracker.feed(ours)
    assert tracker.estimate.state == "locked"
    assert tracker.estimate.lag == pytest.approx(-19.38, abs=0.01)


@pytest.mark.parametrize(("lag", "ahead"), [(59, 0), (-59, 0), (59, 119), (-30, 30), (4, -56)])
def test_finds_long_lags_with_either_side_ahead(lag, ahead):
    shared = max(0, -lag, lag - ahead)
    outcome = Trial(shared + 6, lag=lag).play(ahead)
    errors, stated = outcome.since(shared + 3)
    assert outcome.lock_time <= shared + 3
    assert (errors < 2 * stated).all()


def test_source_may_join_a_reference_that_has_run_for_days():
    tracker, code, start = ClockTracker(1000, 1000), Code(), 2**32
    tracker.skip_reference(start)
    tracker.feed_reference(code.level((start + np.arange(6000)) / 1000))
    tracker.feed(code.level(Clock(1000, 300, start / 1000 + 1).time(np.arange(4000))))
    assert tracker.estimate.lag == pytest.approx(start / 1000 + 1, abs=2e-4)


@settings(max_examples=10)
@given(*[st.lists(st.integers(0, 6000), max_size=6).map(sorted)] * 2)
def test_estimates_do_not_depend_on_chunk_size(cuts, reference_cuts):
    whole, trial = Trial(6), Trial(6)
    whole.tracker.feed_reference(whole.reference)
    for chunk in np.split(trial.reference, reference_cuts):
        trial.tracker.feed_reference(chunk)
    estimates = [estimate for chunk in np.split(trial.line, cuts) for estimate in trial.tracker.feed(chunk)]
    assert estimates == whole.tracker.feed(whole.line)
    assert [estimate.index for estimate in estimates] == list(range(499, 6000, 500))


@pytest.mark.parametrize(
    "settings",
    [
        {"signal": chips(7), "drift_ppm": 2},
        {"signal": chips(7), "drift_ppm": 40},
        {"signal": chips(7.5)},
        {"wiring": Wiring(rise=5e-4)},
    ],
)
def test_uncertainty_covers_what_no_scatter_shows(settings):
    outcomes = [Trial(25, seed, **settings).play() for seed in range(4)]
    error, stated, coverage = pooled(outcomes, 5)
    assert coverage > 0.9
    assert 100 < error < 2 * stated < 2500
    assert {outcome.estimates[-1].slipped for outcome in outcomes} == {0}


@pytest.mark.parametrize(
    ("line", "reasons"),
    [
        (np.ones(15_000), {"flat"}),
        (np.random.default_rng(0).normal(size=15_000), {"flat", "no match"}),
        (Code((23, 18)).level(np.arange(15_000) / 1000), {"no match"}),
    ],
)
@pytest.mark.parametrize("code", [None, Code()])
def test_never_locks_on_an_unrelated_line(line, reasons, code):
    trial = Trial(15, code=code)
    trial.line = line
    outcome = trial.play()
    assert states(outcome, 0) == {"searching"}
    assert outcome.estimates[-1].reason in reasons


@pytest.mark.parametrize(
    "signal", [lambda t: t % 0.1 // 0.05, lambda t: 1.0 * (t % 1 < 0.1), chips(7.3, (7, 6))]
)
def test_periodic_signal_is_ambiguous_whatever_the_hint(signal):
    trial = Trial(12, signal=signal)
    trial.tracker.hint = 4.0
    outcome = trial.play()
    assert states(outcome, 0) == {"searching"}
    assert outcome.estimates[-1].reason == "ambiguous"


@pytest.mark.parametrize("hint", [None, 19.0, 27.0])
def test_hint_chooses_between_repeats_of_a_long_code(hint):
    code = Code((10, 7))
    trial = Trial(6, signal=code.level, lag=20)
    trial.tracker.hint = hint
    last = trial.play(ahead=30).estimates[-1]
    if hint is None:
        assert last.reason == "ambiguous"
    else:
        assert last.lag == pytest.approx(20 + (hint > 25) * code.period * code.chip, abs=0.02)


@pytest.mark.parametrize("fill", [np.nan, 0.0])
def test_holds_over_a_dropout(fill):
    trial = Trial(35)
    trial.line[20_000:30_000] = fill
    outcome = trial.play()
    errors, stated = outcome.since(20)
    assert states(outcome, 22.5, 30) == {"holdover"}
    assert states(outcome, 32) == {"locked"}
    assert errors.max() < 150e-6
    assert stated[19] > 1.5 * stated[0]
    assert outcome.estimates[-1].slipped == 0


def test_holds_over_when_the_reference_stops():
    trial = Trial(20)
    trial.reference = trial.reference[:14_000]
    last = trial.play().estimates[-1]
    assert (last.state, last.reason) == ("holdover", "no reference")


def test_stays_locked_through_packet_loss():
    trial = Trial(15)
    for seed, line in enumerate([trial.line, trial.reference]):
        line.reshape(-1, 10)[np.random.default_rng(seed).random(len(line) // 10) < 0.1] = np.nan
    assert states(trial.play(), 3) == {"locked"}


@pytest.mark.parametrize("counts", [[1], [15], [700], [3, 4]])
@pytest.mark.parametrize("code", [None, Code()])
def test_counts_samples_that_vanish_and_is_right_again_within_3_s(counts, code):
    trial = Trial(21, code=code)
    for number, count in enumerate(counts):
        trial.vanish(15_200 + 900 * number, count)
    outcome = trial.play()
    assert outcome.estimates[-1].slipped == sum(counts)
    assert outcome.since(18.2)[0].max() < 100e-6
    assert outcome.estimates[-1].lag == pytest.approx(trial.clock.lag - trial.origin, abs=1e-4)


def test_samples_that_vanish_from_the_reference_count_negative():
    trial = Trial(20)
    trial.reference = np.delete(trial.reference, slice(19_000, 19_012))
    outcome = trial.play()
    assert outcome.estimates[-1].slipped == -12
    assert outcome.errors[-1] == pytest.approx(-0.012, abs=1e-4)


def test_peak_is_the_triangle_of_one_chip():
    trial = Trial(5, wiring=Wiring(gain=-1))
    assert len(trial.tracker.peak()[0]) == 0
    trial.play()
    lags, values = trial.tracker.peak()
    np.testing.assert_allclose(values, np.maximum(1 - np.abs(lags) / Code().chip, 0), atol=0.2)


PIECES = st.lists(
    st.tuples(st.sampled_from(["code", "noise", "flat", "nan", "huge", "pulses"]), st.integers(1, 4000)),
    max_size=6,
)


@given(PIECES, st.sampled_from([3.0, 130.0, 1000.0]), st.booleans())
def test_any_line_gives_finite_estimates(pieces, rate, swapped):
    trial, rng, first = Trial(12, rate=rate, reference_rate=rate), np.random.default_rng(0), 0
    for kind, count in pieces:
        part = (trial.reference if swapped else trial.line)[first : first + count]
        noise = rng.normal(size=len(part))
        fills = {"code": part, "noise": noise, "flat": 1, "nan": np.nan, "huge": 1e300, "pulses": noise > 2.5}
        part[:] = fills[kind]
        first += count
    for estimate in trial.play().estimates:
        assert estimate.state == "searching" or np.isfinite([estimate.lag, estimate.uncertainty]).all()
    assert np.isfinite(trial.tracker.peak()).all()


def test_code_faster_than_the_line_is_refused():
    with pytest.raises(SettingError, match="100 Hz cannot show"):
        ClockTracker.for_code(100, Code())
