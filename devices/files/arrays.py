"""Named arrays, as MAT, NPY and NPZ hold them, into tracks with rates, names and units."""

import math
import re
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast, get_args

import numpy as np

from devices.files.axes import Hints
from devices.files.columns import find_tracks
from devices.files.converted import converted_tracks
from devices.files.options import ArrayOptions
from devices.files.recording import FileRecording, Track, block_rows, check_count
from devices.files.table import LOOKS, Rows, Table
from devices.files.variables import (
    Array,
    Variables,
    leaf_of,
    nearby,
    scalar_of,
    scope_of,
    sides_of,
    stated_markers,
    stated_rates,
)
from streamer.errors import UserError, suggest
from streamer.labels import channel_of, is_time, role_of, words_of
from streamer.streams import MAX_CHANNELS, Channel, Role, Source

_HEAD_VALUES = 1 << 20


@dataclass(frozen=True)
class _Signal:
    """An array with its samples along one axis, or some of its channels."""

    path: str
    array: Array
    axis: int
    length: int
    columns: Sequence[int]
    rate: float | None = None
    own_rate: bool = False

    def rows(self, first: int, end: int) -> Rows:
        part = [slice(None)] * len(self.array.shape)
        part[self.axis] = slice(first, min(end, self.length))
        values = np.moveaxis(self.array[tuple(part)], self.axis, 0)
        with np.errstate(invalid="ignore"):  # signalling NaN
            return values.reshape(len(values), -1)[:, self.columns].astype(np.float64)


def array_recording(path: Path, source: Source, variables: Variables) -> FileRecording:
    """Arrays of the same length and rate make a stream. Scalars and texts beside them describe it."""
    options = source.parse_options(ArrayOptions)
    notes: list[str] = []
    tracks = [] if source.options else converted_tracks(path, variables)
    tracks = tracks or _tracks(path, variables, options, source.rate, notes)
    return FileRecording(path, source, tracks, lambda: stated_markers(variables), notes)


def _tracks(
    path: Path, variables: Variables, options: ArrayOptions, rate: float | None, notes: list[str]
) -> list[Track]:
    groups: dict[tuple[int, float | None], list[_Signal]] = {}
    for name in _candidates(path, variables, options):
        for signal in _signals(path, name, variables, options):
            groups.setdefault((signal.length, signal.rate), []).append(signal)
    tracks: list[Track] = []
    for signals in _chosen(path, [*groups.values()], options):
        hints = Hints(options, signals[0].rate, rate)
        part = scope_of(signals[0].path) or next(
            (signal.path for signal in signals if not is_time(signal.path)), signals[0].path
        )
        start = scalar_of(variables.get(f"{scope_of(signals[0].path)}.start".lstrip("."))) or 0.0
        tracks += [
            replace(track, part=part, start=start + track.start)
            for track in find_tracks(replace(_table(path, signals, variables), notes=notes), hints)
        ]
    return tracks


def _candidates(path: Path, variables: Variables, options: ArrayOptions) -> list[str]:
    names = [
        name for name, value in variables.items() if len(sides_of(value)) in (1, 2) and all(sides_of(value))
    ]
    if not names:
        raise UserError(
            f"{path.name} has no vector or matrix of real numbers. Save the signal as samples × channels; "
            "in MATLAB, turn a table into one with table2array."
        )
    if options.variable is None:
        _check_dimensions(path, variables, names)
        notes = re.compile(
            r"\b(marker|event)s? (times?|stamps?|onsets?)\b|^(fs|rates?|srate|sample ?rates?)$"
        )
        return [name for name in names if not notes.search(words_of(name))] or names
    chosen = []
    for wanted in options.variable.split(",") if isinstance(options.variable, str) else options.variable:
        found = [name for name in names if f".{wanted.strip()}." in f".{name}."]
        if not found:
            raise UserError(
                f"{path.name} has no signal {wanted!r} for --set variable=. {suggest(wanted, names)}"
            )
        chosen += found
    lengths = {max(sides_of(variables[name])) for name in chosen}
    times = [name for name in names if is_time(leaf_of(name)) and sides_of(variables[name])[-1] in lengths]
    return [*dict.fromkeys([name for name in times if scope_of(name) in map(scope_of, chosen)][:1] + chosen)]


def _check_dimensions(path: Path, variables: Variables, flat: list[str]) -> None:
    """Where the signal is an array of trials, the `flat` arrays beside it must not pass for it."""
    if any(role_of(name) == "emg" for name in flat):
        return
    largest = max(math.prod(sides_of(variables[name])) for name in flat)
    for name, value in variables.items():
        sides = sides_of(value)
        if len(sides) > 2 and (role_of(name) == "emg" or math.prod(sides) > 20 * largest):
            raise UserError(
                f"{name!r} in {path.name} has {len(sides)} dimensions. Save the signal as samples × "
                "channels, or pick another with --set variable=NAME."
            )


def _signals(path: Path, name: str, variables: Variables, options: ArrayOptions) -> list[_Signal]:
    """One signal, or one for each rate where the file gives a rate per channel."""
    array = cast(Array, variables[name])
    axes = [axis for axis, side in enumerate(array.shape) if side != 1]
    axis = max(axes, key=lambda axis: array.shape[axis])
    if options.channels and len(axes) == 2:
        axis = axes[options.channels == "rows"]
    length = array.shape[axis]
    width = int(np.prod(array.shape, dtype=object)) // length
    check_count(path, width, MAX_CHANNELS, f"channels in {name!r}")
    rates, own = stated_rates(name, width, variables)
    if len(set(rates)) < 2:
        return [_Signal(name, array, axis, length, range(width), rates[0] if rates else None, own)]
    if is_time(leaf_of(name)):
        return []
    # Slower channels fill the matrix from its start, and are padded.
    return [
        _Signal(
            name,
            array,
            axis,
            max(1, round(length * rate / max(rates))),
            np.flatnonzero(np.equal(rates, rate)).tolist(),
            rate,
            True,
        )
        for rate in dict.fromkeys(rates)
    ]


def _chosen(path: Path, groups: list[list[_Signal]], options: ArrayOptions) -> list[list[_Signal]]:
    """The main group, and the others whose rate is known. Short arrays are settings, not signals."""

    def is_emg(group: list[_Signal]) -> bool:
        return any(role_of(leaf_of(signal.path)) == "emg" for signal in group)

    def stems(group: list[_Signal]) -> set[str]:
        return {re.sub(r"\d+", "", signal.path) for signal in group}

    groups = [
        group for group in groups if not all(is_time(leaf_of(signal.path)) for signal in group)
    ] or groups
    if not groups:
        return []
    longest = max(group[0].length for group in groups)
    main = max(groups, key=lambda group: (is_emg(group) and group[0].length > longest / 100, group[0].length))
    chosen = [main]
    for group in groups:
        if group is main or (group[0].length < min(32, longest / 2) and not options.variable):
            continue
        timed = any(is_time(leaf_of(signal.path)) for signal in group)
        if timed or (group[0].own_rate and group[0].rate != main[0].rate) or stems(group) & stems(main):
            chosen.append(
                group if not timed or group[0].own_rate else [replace(one, rate=None) for one in group]
            )
        elif group[0].own_rate and scope_of(group[0].path) != scope_of(main[0].path):
            chosen.append(group)
        elif options.variable or (not is_emg(main) and group[0].length > longest / 10):
            raise UserError(
                f"{path.name} holds signals of different lengths, {main[0].path!r} ({main[0].length}) and "
                f"{group[0].path!r} ({group[0].length}), and no rate for each. "
                "Pick one with --set variable=NAME."
            )
    return chosen


def _texts(signal: _Signal, variables: Variables, pattern: str) -> list[str]:
    """The nearest list of texts with one for each channel, or one for all."""
    width = int(np.prod(signal.array.shape)) // signal.array.shape[signal.axis]
    for other, _ in nearby(signal.path, variables, re.compile(rf"\b(ch(an\w*)? ?|col\w* ?)?({pattern})\b")):
        texts = variables[other]
        if isinstance(texts, list) and (len(texts) == width or (len(texts) == 1 and "unit" in pattern)):
            return [texts[column % len(texts)] for column in signal.columns]
    return [""] * len(signal.columns)


def _channels(signal: _Signal, variables: Variables, alone: bool, shared: bool) -> list[Channel]:
    leaf = leaf_of(signal.path)
    if is_time(leaf):
        return [channel_of(leaf)] * len(signal.columns)
    labels = _texts(
        signal, variables, r"labels?|names?|titles?|channels?|columns|descriptions?|muscles?|headers?"
    )
    if len(signal.columns) == 1 and not alone and not scope_of(signal.path):
        labels = [""]
    units, kinds = _texts(signal, variables, "units?"), _texts(signal, variables, "roles?|types?")
    whole = channel_of(signal.path if shared or leaf.isdigit() or leaf == "values" else leaf)
    channels = []
    for column, label, unit, kind in zip(signal.columns, labels, units, kinds, strict=True):
        channel = channel_of(label, unit)
        if not label and len(labels) == 1 and not re.fullmatch(r"arr_0|", leaf):
            channel = channel_of(whole.name, unit or whole.unit)
        elif not label:
            channel = Channel("" if alone else f"{whole.name}{column + 1}", unit or whole.unit)
        stated = cast(Role, kind.lower()) if kind.lower() in get_args(Role) else None
        channels.append(replace(channel, role=stated or channel.role or whole.role))
    return channels


def _table(path: Path, signals: list[_Signal], variables: Variables) -> Table:
    alone = sum(not is_time(leaf_of(signal.path)) for signal in signals) == 1
    if any(not is_time(leaf_of(signal.path)) for signal in signals):
        signals = [
            replace(one, columns=one.columns[:1]) if is_time(leaf_of(one.path)) else one for one in signals
        ]
    check_count(path, sum(len(signal.columns) for signal in signals), MAX_CHANNELS + 1, "channels")
    leaves = [leaf_of(signal.path) for signal in signals]
    shared = len(set(leaves)) < len(leaves)
    channels = [channel for signal in signals for channel in _channels(signal, variables, alone, shared)]
    length = signals[0].length

    def rows(first: int, count: int) -> Rows:
        return np.hstack([signal.rows(first, first + count) for signal in signals])

    def read() -> Generator[Rows, None, None]:
        step = 4 * block_rows(len(channels))
        for first in range(0, length, step):
            yield rows(first, step)

    def looks(count: int) -> Iterator[Rows]:
        return (rows(max(0, length * place // LOOKS - count), count) for place in range(1, LOOKS + 1))

    head = rows(0, min(50_000, _HEAD_VALUES // len(channels)))
    return Table(path, channels, head, read, length, looks=looks)
