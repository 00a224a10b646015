"""The soak's audit passes an honest recording, and catches each way of cheating."""

import numpy as np
import pytest

from benchmarks.soaking.audit import audit_live, audit_replay
from benchmarks.soaking.truth import SPOILED, UNSENT, WHOLE, Truth

TRUTH = Truth("board", 1000.0, 4, "int16")
FATES = np.repeat([WHOLE, SPOILED, WHOLE, UNSENT, WHOLE], [100, 5, 95, 1000, 100])
SENT = np.flatnonzero(FATES == WHOLE)


def status_of(indices):
    return {"samples": len(indices), "lost": indices[-1] + 1 - len(indices)}


def live(numbers=SENT, indices=None, changed=(), checked=True, **counts):
    indices, values = numbers if indices is None else indices, TRUTH.values(numbers)
    values[np.isin(numbers, changed), 3] ^= 1
    return audit_live(TRUTH, FATES, checked, indices, values, status_of(indices) | counts)


def test_an_honest_recording_passes_with_its_unknowns_apart():
    numbers = np.union1d(SENT, [100])
    audit = live(numbers, numbers + 7 * (numbers > 200), changed=[100], checked=False)
    assert (audit.breaches, audit.recorded, audit.lost) == ([], 295, 4)
    assert (audit.garbled, audit.outages) == (1, [(1000, 1007)])


@pytest.mark.parametrize(
    ("cheat", "breach"),
    [
        ({"changed": [50], "checked": False}, "never sent"),
        ({"numbers": np.union1d(SENT, [100]), "changed": [100]}, "never sent"),
        ({"indices": SENT - (SENT > 100)}, "5 samples passed but the index skips 4"),
        ({"indices": SENT - 900 * (SENT > 200)}, "counted as 100"),
        ({"numbers": np.delete(SENT, 50)}, "no fault near"),
        ({"numbers": np.delete(SENT, range(100, 120))}, "17 samples are lost, and counted, with no fault"),
        ({"indices": SENT + 30 * (SENT > 50)}, "0 samples passed but the index skips 30"),
        ({"numbers": np.insert(SENT, 50, 50)}, "-1 samples passed"),
        ({"numbers": SENT[:-1]}, "neither recorded nor counted"),
        ({"lost": 0}, "the daemon counts"),
    ],
)
def test_a_live_recording_that_cheats_is_caught(cheat, breach):
    (found,) = live(**cheat).breaches
    assert breach in found


def test_only_a_gap_that_no_counter_shows_may_be_a_little_out_of_place():
    early = SENT + 1000 * ((SENT >= 190) & (SENT < 200))
    assert len(live(indices=early).breaches) == 2
    audit = live(indices=early, checked=False)
    assert (audit.breaches, audit.misplaced) == ([], 10)


def test_an_unplugging_excuses_no_samples_that_came_before_it():
    fates = np.repeat([WHOLE, UNSENT, WHOLE], [500, 100, 100])
    numbers = np.r_[:100, 600:700]
    (found,) = audit_live(TRUTH, fates, True, numbers, TRUTH.values(numbers), status_of(numbers)).breaches
    assert "400 samples that were sent before" in found


def test_a_replay_must_hold_every_block_unchanged():
    def breaches(*spans, shift=0):
        blocks = [("board", start, TRUTH.values(np.arange(start, end) + shift)) for start, end in spans]
        status = status_of(np.concatenate([np.arange(*span) for span in spans]))
        audits = audit_replay({"board": TRUTH}, {"board": FATES == WHOLE}, blocks, {"board": status})
        return " ".join(audits["board"].breaches)

    assert not breaches((0, 100), (105, 200), (1200, 1300))
    assert "95 samples that were sent" in breaches((0, 100), (1200, 1300))
    assert "not what was sent" in breaches((0, 200), (1200, 1300))
    assert "not what was sent" in breaches((0, 100), (105, 200), (1200, 1300), shift=1)


@pytest.mark.parametrize("column", range(4))
def test_a_row_with_any_value_changed_is_no_sample(column):
    values = TRUTH.values(SENT)
    values[:, column] ^= 32
    assert (TRUTH.numbers(values) == -1).mean() > 0.99  # two values of noise can agree by chance
