"""XDF from LabRecorder and others. pyxdf loads it whole, and puts its streams on one clock."""

import io
import logging
import warnings
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from devices.files.channels import role_of
from devices.files.recording import MAX_LOADED, MAX_MARKERS, block_rows, check_count, damaged
from devices.files.timing import fit_cadence, lost_before
from devices.files.xdf_blocks import Blocks
from devices.files.xdf_repair import copy_sound
from devices.files.xdf_track import MAX_TIME, Contents, Timed, TimedTrack, importance
from streamer.streams import Channel, Marker

_UNITS = {"microvolts": "µV", "millivolts": "mV", "volts": "V"}
_SURE_GAP = 1.0
"""Seconds without a sample that are a gap, however much the stamps jitter."""
_FITTED = 50_000

# Without a handler, its warnings about every ordinary file would go to the terminal.
logging.getLogger("pyxdf").addHandler(logging.NullHandler())


def read_foreign(blocks: Blocks, path: Path) -> Contents:
    """Streams of text, and irregular numbers of the type Markers, become markers."""
    tracks, markers = [], list[Marker]()
    for stream in _load(blocks, path):
        info, times, values = stream["info"], stream["time_stamps"], stream["time_series"]
        rate, kind = float(_text(info, "nominal_srate")), _text(info, "type")
        if not len(times) or kind.startswith("myostream."):
            continue
        if not (np.abs(times) < MAX_TIME).all():
            raise damaged(path, "XDF", f"the stream {_text(info, 'name')!r} has impossible times")
        if isinstance(values, list) or (not rate and kind.lower() in ("markers", "marker", "events")):
            check_count(path, len(markers) + len(times), MAX_MARKERS, "markers")
            texts = (", ".join(map(str, row)) for row in values)
            markers += map(Marker, texts, times.tolist())
        else:
            if rate and not _drops_samples(info):
                times = _dejittered(times, rate)
            index = _indices(times, rate)
            runs = partial(_runs, index, times, values)
            channels = _channels(info, values.shape[1])
            tracks.append(TimedTrack(_text(info, "name"), rate, channels, times[0], int(index[-1]) + 1, runs))
    tracks.sort(key=lambda track: (*importance(track), track.rate), reverse=True)
    return Contents(tracks, markers, min((float(track.start) for track in tracks), default=0.0))


def _load(blocks: Blocks, path: Path) -> list[dict[str, Any]]:
    """pyxdf fails on some cuts and makes up a sample on others, so it gets a repaired copy."""
    from pyxdf import load_xdf

    check_count(path, blocks.size, MAX_LOADED, "bytes")
    copy = io.BytesIO()
    copy_sound(blocks, path, copy.write)
    copy.seek(0)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return load_xdf(copy, dejitter_timestamps=False)[0]
    except Exception as error:  # it has no errors of its own
        raise damaged(path, "XDF", error) from None


def _children(element: object, *tags: str) -> list[Any]:
    """From pyxdf's form of XML: lists in maps, with text or None at the leaves."""
    found = element.get(tags[0], []) if isinstance(element, dict) else []
    return _children(found[0], *tags[1:]) if found and tags[1:] else found


def _text(element: object, tag: str) -> str:
    return next((text.strip() for text in _children(element, tag) if isinstance(text, str)), "")


def _channels(info: dict[str, Any], count: int) -> tuple[Channel, ...]:
    listed = _children(info, "desc", "channels", "channel")
    channels = []
    for entry in (listed + [None] * count)[:count]:
        label, unit = _text(entry, "label") or _text(entry, "name"), _text(entry, "unit")
        unit = _UNITS.get(unit.lower(), unit)
        # Amplifiers call all that they measure EEG, wherever the electrodes are.
        kinds = [kind for kind in (_text(entry, "type"), _text(info, "type")) if kind.upper() != "EEG"]
        role = role_of(label, unit) or next(filter(None, map(role_of, kinds)), None)
        channels.append(Channel(label, unit, role))
    return tuple(channels)


def _drops_samples(info: dict[str, Any]) -> bool:
    """Whether the sender says that its stamps are to be taken as they are."""
    return _children(info, "desc", "synchronization", "can_drop_samples") in (["true"], ["True"])


def _dejittered(times: NDArray[np.float64], rate: float) -> NDArray[np.float64]:
    """A straight line between each two gaps. pyxdf's own would run across gaps of up to a second."""
    index, steps = np.arange(len(times)), np.diff(times, prepend=times[0])
    breaks = np.abs(steps) > max(_SURE_GAP, 500 / rate)
    if cadence := fit_cadence(times[:_FITTED], index[:_FITTED]):
        lost = lost_before(times, index, cadence, int(min(max(512, 2 * rate), _FITTED)))
        # A sender that stamps by a loose timer stalls now and then without losing anything.
        scatter = np.ptp(times - _lines(times, breaks | (lost > 0)))
        breaks |= (lost > 0) & (lost * cadence.period > 3 * scatter)
    return _lines(times, breaks)


def _lines(times: NDArray[np.float64], breaks: NDArray[np.bool_]) -> NDArray[np.float64]:
    """The least-squares line of each stretch. `breaks` is true where one begins, except for the first."""
    index, stretch = np.arange(len(times)), np.cumsum(breaks)
    counts = np.bincount(stretch)
    x, y = (values - (np.bincount(stretch, values) / counts)[stretch] for values in (index, times - times[0]))
    slopes = np.bincount(stretch, x * y) / np.maximum(np.bincount(stretch, x * x), 0.5)
    return times - y + slopes[stretch] * x


def _indices(times: NDArray[np.float64], rate: float) -> NDArray[np.int64]:
    """Even stamps show every lost sample. Stamps that come in lumps show only long gaps."""
    steps = np.diff(times) * rate
    if not rate or not len(steps):
        return np.arange(len(times))
    usual = float(np.median(steps))
    even = usual > 0 and np.quantile(steps, 0.01) > 0.6 * usual
    gaps = steps > (1.6 * usual if even else max(_SURE_GAP * rate, 3))
    advance = np.where(gaps, np.maximum(1, np.rint(steps)), 1).astype(np.int64)
    return np.concatenate([[0], np.cumsum(advance)])


def _runs(index: NDArray[np.int64], times: NDArray[np.float64], values: NDArray[Any]) -> Timed:
    rows = block_rows(values.shape[1])
    for start, end in pairwise([0, *(np.flatnonzero(np.diff(index) != 1) + 1).tolist(), len(index)]):
        for first in range(start, end, rows):
            piece = slice(first, min(first + rows, end))
            yield int(index[first]), times[piece], values[piece]
