import json

import numpy as np
import pytest
import soundfile
from hypothesis import given

from dsp.quality import Quality
from tests.dsp.feeding import chunks, noise, sizes, tone


def report(samples, limits=None, sizes=(10**6,)):
    quality = Quality(2000, samples.shape[1], limits)
    for chunk in chunks(samples, sizes):
        quality(chunk)
    return quality.report()


def flags(channel):
    return {name for name in ("clipping", "flat", "hum") if channel[name]}


@pytest.mark.parametrize(
    ("samples", "expected"),
    [
        (noise(4000), set()),
        (512 + noise(4000).round(), set()),
        ((0.3 * noise(4000)).round(), set()),
        ((30 * noise(4000)).round(), set()),
        ((3000 * tone(40, 4000)).round(), set()),
        (np.full((4000, 1), np.nan), set()),
        (np.full((4000, 1), 0.3), {"flat"}),
        (noise(4000).clip(-2, 2), {"clipping"}),
        ((60 * noise(4000)).round().clip(None, 127), {"clipping"}),
        (1e6 + noise(4000) + 3 * tone(49.8, 4000), {"hum"}),
        ((500 * tone(60, 4000)).round(), {"hum"}),
        ((noise(4000) + 30 * tone(50, 4000)).clip(-30, 30), {"hum", "clipping"}),
    ],
)
def test_each_fault_raises_its_own_flag(samples, expected):
    assert flags(report(samples)[0]) == expected


def test_hum_ratio_is_the_share_of_power():
    assert report(noise(4000) + 2 * tone(60, 4000))[0]["hum_ratio"] == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize("limits", [None, [(-2, 2)]])
def test_totals_are_exact_and_outlast_the_flags(limits):
    samples = noise(8000).clip(-2, 2)
    samples[4000:] = noise(4000) / 10
    samples[[5, 7000, 7999], 0] = np.nan, np.inf, -np.inf
    (channel,) = report(samples, limits)
    assert (channel["clipped"], channel["invalid"]) == ((np.abs(samples) == 2).sum(), 3)
    assert not flags(channel)


def test_one_sample_at_a_known_limit_shows_at_once():
    first, second = report(np.array([[0.0, 0.0], [1.0, 1.0]]), [(-1, 1), None])
    assert (flags(first), first["clipped"], flags(second)) == ({"clipping"}, 1, set())


@given(sizes)
def test_the_report_is_plain_and_does_not_depend_on_chunk_size(sizes):
    samples = (noise(2550, 9) + np.arange(9) * tone(50, 2550)).clip(-2.5, 9)
    samples[77, 8] = np.nan
    assert json.loads(json.dumps(report(samples, sizes=sizes), allow_nan=False)) == report(samples)


def test_lost_samples_are_not_invalid_and_hide_no_hum():
    quality, samples = Quality(2000, 1), noise(4000) + 5 * tone(50, 4000)
    quality.skip(10**15)
    for start in range(0, 4000, 100):
        quality(samples[start : start + 93])
        quality.skip(7)
    assert (flags(quality.report()[0]), quality.report()[0]["invalid"]) == ({"hum"}, 0)


@pytest.mark.parametrize(("name", "clips"), [("artefacts", True), ("biceps_3", False), ("calf_raise", False)])
def test_real_saturation_is_found_without_limits(recordings, name, clips):
    samples, rate = soundfile.read(recordings / "bursts" / f"{name}.wav", always_2d=True)
    quality = Quality(rate, samples.shape[1])
    quality(samples)
    assert any(channel["clipped"] for channel in quality.report()) == clips
