"""`align` on the brightness of an LED, filmed at a rate that changes."""

import json

import numpy as np
import pytest
import soundfile
import typer
from typer.testing import CliRunner

from dsp.prbs import Code
from streamer.cli.align import align

LAG = 3.2137
STEPS = np.concatenate([15 * part + np.arange(0, 15, 1 / rate) for part, rate in enumerate((30, 24, 30))])
WANDERING = np.append(0, np.random.default_rng(0).uniform(1 / 36, 1 / 22, 1200).cumsum())
DROPPED = np.insert(STEPS[(STEPS < 9) | (STEPS > 11)], 600, STEPS[(STEPS < 9) | (STEPS > 11)][600])


@pytest.fixture
def aligned(tmp_path, monkeypatch):
    """A frame is exposed for the share `exposure` of its period, about its true time."""
    monkeypatch.chdir(tmp_path)
    app = typer.Typer()
    app.command()(align)

    def run(line, times, chip=0.097, exposure=0.0, stamps=None):
        level, periods = Code(chip_rate=1 / chip).level, np.gradient(times).clip(0, 1 / 24)
        lit = np.mean([level(LAG + times + at * exposure * periods) for at in np.linspace(-0.5, 0.5, 99)], 0)
        led = 30 + 150 * lit + np.random.default_rng(1).normal(0, 2, len(times))
        table = np.column_stack([times if stamps is None else stamps, led, np.sin(LAG + times)])
        np.savetxt("cam.csv", table, "%.6f", ",", header="time,led,angle", comments="")
        soundfile.write("daq.wav", level((np.arange(55_000) + 0.5) / 1000), 1000, "FLOAT")
        result = CliRunner().invoke(app, [*line.split(), "--sync", "1", "--json"], catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout)

    return run


@pytest.mark.parametrize(
    ("times", "chip", "exposure"),
    [(STEPS, 0.097, 0), (STEPS, 0.1, 1), (STEPS, 0.2, 1), (WANDERING, 0.097, 0), (DROPPED, 0.097, 0.5)],
    ids=["30, 24, 30", "chips of whole frames", "longer ones", "no steady rate", "a gap and a repeated time"],
)
def test_frames_are_matched_at_their_own_times(aligned, times, chip, exposure):
    _, cam = aligned("daq.wav cam.csv", times, chip, exposure)["streams"]
    assert cam["lag"] == pytest.approx(LAG, abs=0.002)
    assert (cam["slips"], cam["share"] > 0.9) == ([], True)


@pytest.mark.parametrize("slower", [1, 1.001], ids=["30 and 24", "29.97 and 23.976"])
@pytest.mark.parametrize("line", ["daq.wav cam.csv", "cam.csv daq.wav"])
def test_chips_in_step_with_sharp_frames_are_not_taken_for_drift(aligned, line, slower):
    _, other = aligned(line, STEPS * slower, chip=0.1)["streams"]
    assert abs(abs(other["lag"]) - LAG) < other["uncertainty"] < 1 / 90
    assert abs(other["drift_ppm"]) < 60


@pytest.mark.parametrize(
    ("line", "origin"), [("daq.wav cam.csv --report report.html", 0), ("cam.csv daq.wav", LAG)]
)
def test_every_frame_is_written_where_it_belongs(aligned, line, origin):
    start = aligned(f"{line} --out out.csv --resample 50", DROPPED)["out"]["start"]
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    times = origin + start + np.arange(len(table)) / 50
    gap = np.abs(times - LAG - 10) < 1.1
    assert times[-1] - times[0] > 44.8
    assert np.isnan(table["camangle"][np.abs(times - LAG - 10) < 0.9]).all()
    np.testing.assert_allclose(table["camangle"][~gap], np.sin(times[~gap]), atol=0.005)
    rows = np.interp(times - LAG, DROPPED, np.arange(len(DROPPED)))
    assert np.median(np.abs(table["camindex"] - rows)[~gap]) < 0.06


def test_even_samples_with_jittery_stamps_keep_their_even_axis(aligned):
    times = np.arange(4000) / 100
    stamps = times + np.append(0, np.random.default_rng(2).uniform(-0.004, 0.004, 3999))
    _, cam = aligned("daq.wav cam.csv", times, exposure=1, stamps=stamps)["streams"]
    assert cam["lag"] == pytest.approx(LAG, abs=0.001)
    assert cam["uncertainty"] < 0.001
