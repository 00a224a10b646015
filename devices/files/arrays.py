"""Named arrays, as MAT, NPY and NPZ hold them, into tracks with rates, names and units."""

import re
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast, get_args

import numpy as np
from numpy.typing import NDArray

from devices.files.channels import SECONDS, channel_of, fold, is_time, role_of, words_of
from devices.files.columns import Hints, find_tracks
from devices.files.options import ArrayOptions
from devices.files.recording import FileRecording, Track, block_rows, check_count
from devices.files.table import Rows, Table
from streamer.errors import UserError, suggest
from streamer.streams import MAX_CHANNELS, Channel, Marker, Role, Source

MAX_VARIABLES = 20_000
MAX_DEPTH = 16
_HEAD_VALUES = 1 << 20
_RATE = re.compile(
    r"\b(fs|sr|srate|sfreq|fsamp(le)?|(samp\w* ?)?(rate|freq(uency)?)( hz)?|f s|f samp\w*|hz)\b"
)
_PERIOD = re.compile(r"\b(dt|isi|(sampl\w* ?)?(interval|period))\b")


@dataclass(frozen=True)
class Stored:
    """A numeric array that stays on disk until a part of it is asked for."""

    shape: tuple[int, ...]
    fetch: Callable[[tuple[slice, ...]], NDArray[Any]]

    def __getitem__(self, part: tuple[slice, ...]) -> NDArray[Any]:
        return self.fetch(part)


Array = NDArray[Any] | Stored
Variables = dict[str, Array | list[str]]
"""Real arrays and lists of texts, by dotted path."""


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
    groups: dict[tuple[int, float | None], list[_Signal]] = {}
    for name in _candidates(path, variables, options):
        for signal in _signals(path, name, variables, options):
            groups.setdefault((signal.length, signal.rate), []).append(signal)
    tracks: list[Track] = []
    for signals in _chosen(path, [*groups.values()], options):
        hints = Hints(options, signals[0].rate, source.rate)
        part = _scope(signals[0].path) or next(
            (signal.path for signal in signals if not is_time(signal.path)), signals[0].path
        )
        start = _scalar(variables.get(f"{_scope(signals[0].path)}.start".lstrip("."))) or 0.0
        tracks += [
            replace(track, part=part, start=start)
            for track in find_tracks(_table(path, signals, variables), hints)
        ]
    return FileRecording(path, source, tracks, lambda: _markers(variables))


def _scope(path: str) -> str:
    return path.rpartition(".")[0]


def _leaf(path: str) -> str:
    return path.rpartition(".")[2]


def _sides(value: Array | list[str]) -> list[int]:
    return [] if isinstance(value, list) else [side for side in value.shape if side != 1]


def _values(value: Array) -> NDArray[np.float64]:
    return np.asarray(value[(slice(None),) * len(value.shape)], np.float64).ravel()


def _scalar(value: Array | list[str] | None) -> float | None:
    if value is None or isinstance(value, list) or _sides(value):
        return None
    return number if np.isfinite(number := float(_values(value)[0])) else None


def _candidates(path: Path, variables: Variables, options: ArrayOptions) -> list[str]:
    names = [name for name, value in variables.items() if len(_sides(value)) in (1, 2) and all(_sides(value))]
    if not names:
        raise UserError(
            f"{path.name} has no vector or matrix of real numbers. Save the signal as samples × channels; "
            "in MATLAB, turn a table into one with table2array."
        )
    if options.variable is None:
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
    lengths = {max(_sides(variables[name])) for name in chosen}
    times = [name for name in names if is_time(_leaf(name)) and _sides(variables[name])[-1] in lengths]
    return [*dict.fromkeys([name for name in times if _scope(name) in map(_scope, chosen)][:1] + chosen)]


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
    rates, own = _rates(name, width, variables)
    if len(set(rates)) < 2:
        return [_Signal(name, array, axis, length, range(width), rates[0] if rates else None, own)]
    if is_time(_leaf(name)):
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


def _nearby(name: str, variables: Variables, pattern: re.Pattern[str]) -> list[tuple[str, bool]]:
    """Variables that `pattern` names and that may describe this one, nearest first, and whether they name it."""
    scope, own = _scope(name), set(words_of(_leaf(name)).split())
    found = []
    for other in variables:
        words = words_of(_leaf(other))
        if other == name or not pattern.search(words):
            continue
        rest = set(pattern.sub("", words).split())
        inside = f"{scope}.".startswith(f"{_scope(other)}.") or not _scope(other)
        beside = re.search(r"info|meta|param|head|hdr|config|setting|chanlocs", _scope(other).lower())
        if rest <= own | {"data"} and (inside or beside):
            found.append((-len(rest), not inside, -len(_scope(other)), other))
    return [
        (other, bool(named) or (bool(scope) and _scope(other) == scope))
        for named, _, _, other in sorted(found)
    ]


def _rates(name: str, width: int, variables: Variables) -> tuple[list[float], bool]:
    for other, own in _nearby(name, variables, _RATE):
        value = variables[other]
        if not isinstance(value, list) and _sides(value) in ([], [width]):
            rates = _values(value)
            if (np.isfinite(rates) & (rates > 0)).all():
                return rates.tolist(), own
    for other, own in _nearby(name, variables, _PERIOD):
        unit = variables.get(f"{other}_units")
        if (period := _scalar(variables[other])) and period > 0:
            return [
                1 / (period * SECONDS.get(fold(unit[0]) if isinstance(unit, list) and unit else "s", 1.0))
            ], own
    return [], False


def _chosen(path: Path, groups: list[list[_Signal]], options: ArrayOptions) -> list[list[_Signal]]:
    """The main group, and the others whose rate is known. Short arrays are settings, not signals."""

    def is_emg(group: list[_Signal]) -> bool:
        return any(role_of(_leaf(signal.path)) == "emg" for signal in group)

    def stems(group: list[_Signal]) -> set[str]:
        return {re.sub(r"\d+", "", signal.path) for signal in group}

    groups = [group for group in groups if not all(is_time(_leaf(signal.path)) for signal in group)] or groups
    if not groups:
        return []
    longest = max(group[0].length for group in groups)
    main = max(groups, key=lambda group: (is_emg(group) and group[0].length > longest / 100, group[0].length))
    chosen = [main]
    for group in groups:
        if group is main or (group[0].length < min(32, longest / 2) and not options.variable):
            continue
        timed = any(is_time(_leaf(signal.path)) for signal in group)
        if timed or (group[0].own_rate and group[0].rate != main[0].rate) or stems(group) & stems(main):
            chosen.append(
                group if not timed or group[0].own_rate else [replace(one, rate=None) for one in group]
            )
        elif group[0].own_rate and _scope(group[0].path) != _scope(main[0].path):
            chosen.append(group)
        elif options.variable or (not is_emg(main) and group[0].length > longest / 10):
            raise UserError(
                f"{path.name} holds signals of different lengths, {main[0].path!r} ({main[0].length}) and "
                f"{group[0].path!r} ({group[0].length}), and no rate for each. Pick one with --set variable=NAME."
            )
    return chosen


def _texts(signal: _Signal, variables: Variables, pattern: str) -> list[str]:
    """The nearest list of texts with one for each channel, or one for all."""
    width = int(np.prod(signal.array.shape)) // signal.array.shape[signal.axis]
    for other, _ in _nearby(signal.path, variables, re.compile(rf"\b(ch(an\w*)? ?|col\w* ?)?({pattern})\b")):
        texts = variables[other]
        if isinstance(texts, list) and (len(texts) == width or (len(texts) == 1 and "unit" in pattern)):
            return [texts[column % len(texts)] for column in signal.columns]
    return [""] * len(signal.columns)


def _channels(signal: _Signal, variables: Variables, alone: bool, shared: bool) -> list[Channel]:
    leaf = _leaf(signal.path)
    if is_time(leaf):
        return [channel_of(leaf)] * len(signal.columns)
    labels = _texts(
        signal, variables, r"labels?|names?|titles?|channels?|columns|descriptions?|muscles?|headers?"
    )
    if len(signal.columns) == 1 and not alone and not _scope(signal.path):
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
    alone = sum(not is_time(_leaf(signal.path)) for signal in signals) == 1
    if any(not is_time(_leaf(signal.path)) for signal in signals):
        signals = [
            replace(one, columns=one.columns[:1]) if is_time(_leaf(one.path)) else one for one in signals
        ]
    check_count(path, sum(len(signal.columns) for signal in signals), MAX_CHANNELS + 1, "channels")
    leaves = [_leaf(signal.path) for signal in signals]
    shared = len(set(leaves)) < len(leaves)
    channels = [channel for signal in signals for channel in _channels(signal, variables, alone, shared)]
    length = signals[0].length

    def rows(first: int, count: int) -> Rows:
        return np.hstack([signal.rows(first, first + count) for signal in signals])

    def read() -> Generator[Rows, None, None]:
        step = 4 * block_rows(len(channels))
        for first in range(0, length, step):
            yield rows(first, step)

    return Table(path, channels, rows(0, min(50_000, _HEAD_VALUES // len(channels))), read, length)


def _markers(variables: Variables) -> list[Marker]:
    """From a list of texts and an array of seconds, both named for markers or events."""
    named = {name: value for name, value in variables.items() if re.search("marker|event", name.lower())}
    texts = next((value for value in named.values() if isinstance(value, list)), [])
    for name, value in named.items():
        if (
            not isinstance(value, list)
            and re.search("time|stamp|onset", name.lower())
            and np.prod(value.shape) == len(texts)
        ):
            pairs = sorted(zip(_values(value).tolist(), texts, strict=True))
            return [Marker(text, time) for time, text in pairs if np.isfinite(time)]
    return []
