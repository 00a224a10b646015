import numpy as np
import pytest

from dsp.simulate import Burst, activation
from dsp.simulate.fibres import simulate_row
from tests.streamer.offline.jobs import job, read_rows, refused, result, save


def save_row(path, signals):
    return save(path, 2048, **{f"e{number}": values for number, values in enumerate(signals.T, 1)})


@pytest.fixture(scope="module")
def row(tmp_path_factory):
    """Three seconds of work in twelve, with the electrodes' columns shuffled."""
    level = activation([Burst(2, 5)], np.arange(12 * 2048) / 2048)[:, None]
    signals = level * simulate_row(12, snr=60) + 0.1 * np.random.default_rng(1).standard_normal(
        (len(level), 5)
    )
    return save_row(tmp_path_factory.mktemp("row") / "row.csv", signals[:, [2, 0, 4, 1, 3]])


def test_electrodes_count_in_the_order_given_and_rest_is_left_out(row):
    found = result("velocity", row, "--distance", 8, "--emg", "e2,e4,e1,e5,e3", "--montage", "double")
    assert (found["valid"], found["reason"], found["windows"]) == (True, None, 12)
    assert (found["velocity"], found["delay"]) == (pytest.approx(4, rel=0.01), pytest.approx(0.002, rel=0.01))
    assert not result("velocity", row, "--distance", 8)["valid"]


def test_the_trend_follows_a_slowing_muscle(tmp_path):
    seconds = [simulate_row(1, channels=2, velocity=5 - 0.1 * k, snr=20, seed=k) for k in range(10)]
    found = result("velocity", save_row(tmp_path / "a.csv", np.vstack(seconds)), "--distance", 8)
    assert (found["velocity"], found["slope"]) == (
        pytest.approx(4.55, abs=0.07),
        pytest.approx(-0.1, abs=0.01),
    )


def test_the_search_follows_its_flags_and_the_result_does_not(row, tmp_path):
    flags = ["--distance", 8, "--emg", "4,2", "--step", 0.5, "--steps", 6, "--factors", "1,2,500"]
    out, _ = job("velocity", row, *flags, "--out", tmp_path, "--report", tmp_path / "r.html")
    assert "from e2 towards e4" in out
    short, halved, tiny = read_rows(tmp_path / "factors.csv")
    assert (short["velocity"], float(halved["samples"])) == ("", pytest.approx(2))
    assert ("edge" in short["reason"], "too few" in tiny["reason"]) == (True, True)
    assert (tmp_path / "r.html").read_text(encoding="utf-8").count("<figure>") == 3


@pytest.mark.parametrize(
    ("signals", "words"),
    [
        (np.full((2048, 2), 5.0), "flat"),
        (np.random.default_rng(0).standard_normal((2048, 2)), "low correlation"),
        (simulate_row(1, channels=7, zone=3), "innervation zone"),
    ],
    ids=["flat", "rest", "zone"],
)
def test_a_file_without_a_velocity_gives_the_reason(tmp_path, signals, words):
    path = save_row(tmp_path / "a.csv", signals)
    found = result("velocity", path, "--distance", 8, "--report", tmp_path / "r.html")
    assert (found["valid"], found["velocity"], found["delay"]) == (False, None, None)
    assert words in found["reason"]
    assert all(factor["velocity"] is None for factor in found["factors"])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "--distance 8"),
        (["--distance", -8], "0.5 to 200 mm"),
        (["--distance", 8, "--emg", "e1"], "takes 2 to 64"),
        (["--distance", 8, "--montage", "triple"], "montage"),
        (["--distance", 8, "--factors", "0,x"], "whole numbers"),
        (["--distance", 8, "--steps", 10**9], "--steps"),
    ],
)
def test_a_wrong_flag_is_refused_with_its_remedy(row, flags, words):
    assert words in refused("velocity", row, *flags)


def test_a_few_samples_are_too_short(tmp_path):
    assert "too short" in refused(
        "velocity", save_row(tmp_path / "a.csv", simulate_row(0.01)), "--distance", 8
    )


def test_a_real_pair_gives_its_velocity(recordings):
    found = result("velocity", recordings / "velocity" / "biceps_24mm.mat", "--rate", 2048, "--distance", 24)
    assert (found["velocity"], found["error"]) == (pytest.approx(4.12, abs=0.05), pytest.approx(17, abs=1))


def test_a_real_array_needs_differentials_on_one_side_of_its_innervation_zone(recordings):
    words = ["velocity", recordings / "velocity" / "vastus_8mm.csv", "--rate", 2048, "--distance", 8, "--emg"]
    assert result(*words, "ch28-ch33", "--montage", "double")["velocity"] == pytest.approx(4.09, abs=0.1)
    assert "innervation zone lies" in result(*words, "ch32-ch38", "--montage", "double")["reason"]
    for first in range(26, 38):
        assert not result(*words, f"ch{first},ch{first + 1}")["valid"]
