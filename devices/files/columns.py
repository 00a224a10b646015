"""Which columns of a table are times, counters and digital lines, and which rate follows from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from devices.files.options import TimeOptions
from devices.files.recording import Track, no_samples
from devices.files.sparse import by_spacing, thinned
from devices.files.table import Axis, Table, table_track
from devices.files.timing import Cadence, Column, Counter, fit_cadence, round_rate
from streamer.errors import UserError, suggest
from streamer.labels import is_counter, is_pin, is_time, time_unit
from streamer.streams import Channel
from streamer.units import SECONDS

_IRREGULAR = 0.15


@dataclass(frozen=True)
class Hints:
    """What the file's header and the user say about time."""

    options: TimeOptions
    stated: float | None = None
    """The rate in the header."""
    given: float | None = None
    """The user's rate. It makes the time column's unit irrelevant."""


@dataclass(frozen=True)
class Group:
    """Columns that share a time axis."""

    columns: list[int]
    axis: Axis
    start: float = 0.0


def find_tracks(table: Table, hints: Hints) -> list[Track]:
    """One track, or one for each time column where these alternate with the signals."""
    return group_tracks(*find_groups(table, hints))


def group_tracks(table: Table, groups: Sequence[Group]) -> list[Track]:
    """A track for each group. Columns that are filled only in every nth row are a slower one."""
    tracks = []
    for group in groups:
        for (step, phase), columns in by_spacing(table, group.columns, group.axis).items():
            track = table_track(table, columns, group.axis, start=group.start)
            tracks.append(track if step == 1 else thinned(track, step, phase))
    return tracks


def find_groups(table: Table, hints: Hints) -> tuple[Table, list[Group]]:
    """The table with the roles that its values show, and its columns by time axis."""
    present = {column: channel for column, channel in enumerate(table.channels) if channel}
    if not present or not len(table.head):
        raise no_samples(table.path)
    counter = _counter(table, present) if len(present) > 1 else None
    times = _time_columns(table, present, hints.options.time)
    if counter and counter[0] in times:
        counter = None
    channels = [channel and _judged(channel, table.head[:, at]) for at, channel in enumerate(table.channels)]
    for column in [*times, counter[0]] if counter else times:
        channels[column] = replace(present[column], role="other")
    table = replace(table, channels=channels)
    signals = [column for column in present if column not in table.clocks] or [*present]
    if not times:
        return table, [Group(signals, Axis(hints.stated, counter=counter))]
    if spans := _alternating(present, [*times]):
        return table, _side_by_side(table, spans, hints)
    best = min(times, key=lambda column: (not times[column].even, column in table.clocks))
    signals = [column for column in signals if column != best]
    if not signals:
        raise no_samples(table.path)
    return table, [Group(signals, time_axis(table, best, hints, counter))]


def time_axis(table: Table, column: int, hints: Hints, counter: tuple[int, Counter] | None = None) -> Axis:
    """The axis of this time column. The header's rate stands unless the column clearly has another."""
    axis = Axis(hints.stated, counter=counter)
    rows = table.head[~np.isnan(table.head).all(axis=1)]
    cadence = fit_cadence(rows[:, column], np.cumsum(axis.counted(rows)))
    if cadence is None:
        return axis
    label = _label(table, column)
    if cadence.error > _IRREGULAR and len(rows) > 30:
        if hints.stated or hints.given:
            return axis
        raise UserError(
            f"The times in {label} are too irregular to give a rate. "
            "Pass --rate to take the rows as evenly spaced."
        )
    unit = _stated_unit(table, column, hints) or (None if hints.stated else _likely_unit(cadence.period))
    rate = round_rate(1 / (cadence.period * unit), cadence.error) if unit else hints.stated
    if rate and hints.stated and (not cadence.even or abs(rate / hints.stated - 1) < 0.02 + cadence.error):
        rate = hints.stated
    if not rate and not hints.given:
        raise UserError(
            f"The times in {label} step by {cadence.period:.4g} and have no unit, so the rate is unknown. "
            "Pass --set time_unit=ms (or s, or us), or --rate."
        )
    return replace(axis, rate=rate, time=(column, cadence))


def _label(table: Table, column: int) -> str:
    channel = table.channels[column]
    return f"column {repr(channel.name) if channel and channel.name else column + 1} of {table.path.name}"


def _stated_unit(table: Table, column: int, hints: Hints) -> float | None:
    """Seconds per unit, by the user, the label, or a size that only dates have."""
    if column in table.clocks:
        return 1.0
    if hints.options.time_unit:
        return SECONDS[hints.options.time_unit]
    channel = table.channels[column] or Channel("")
    return time_unit(channel.name, channel.unit) or _epoch_unit(table.head[:, column])


def _epoch_unit(times: Column) -> float | None:
    times = times[np.isfinite(times)]
    if len(times) < 2:
        return None
    middle, step = float(np.median(times)), float(times[-1] - times[0]) / len(times)
    if (36e3 < middle < 55e3 or 73e4 < middle < 75e4) and step < 2e-6:  # days, in a spreadsheet or MATLAB
        return 86400.0
    # A microsecond timer passes 1e9 too, but it does not step by less than a Unix second would.
    return next(
        (unit for unit in (1, 1e-3, 1e-6, 1e-9) if 9e8 < middle * unit < 3e9 and step * unit < 2), None
    )


def _likely_unit(period: float) -> float | None:
    """The unit, where only one of s, ms and µs gives a rate that a lab would use."""
    if period <= 0.11:
        return 1.0
    return 1e-3 if 1.9 <= period <= 21 else None


def _counter(table: Table, present: dict[int, Channel]) -> tuple[int, Counter] | None:
    """A column named as a counter, or a leading one that counts in ones."""
    for place, (column, channel) in enumerate(present.items()):
        named = is_counter(channel.name)
        if column in table.clocks or not (
            named or (place == 0 and channel.role is None and not channel.unit)
        ):
            continue
        counter = Counter.of(table.head[:, column])
        if counter and (named or counter.step == 1):
            return column, counter
    return None


def _time_columns(table: Table, present: dict[int, Channel], wanted: str | int | None) -> dict[int, Cadence]:
    def cadence_of(column: int) -> Cadence | None:
        times = table.head[:, column]
        times = times[~np.isnan(times)]
        return fit_cadence(times, np.arange(len(times)))

    if wanted == "none" or (wanted is None and len(present) == 1):
        return {}
    if wanted is not None:
        column = _chosen(table, present, str(wanted))
        if not (cadence := cadence_of(column)):
            raise UserError(
                f"The values in {_label(table, column)} do not rise. Pick another with --set time=."
            )
        return {column: cadence}
    named = [
        at for at, channel in present.items() if at in table.clocks or is_time(channel.name, channel.unit)
    ]
    if found := {column: cadence for column in named if (cadence := cadence_of(column))}:
        return found
    for column in named:
        backwards = table.head[::-1, column]
        cadence = fit_cadence(backwards, np.arange(len(backwards)))
        if cadence and _looks_like_time(backwards, cadence, leading=True):
            raise UserError(
                f"The times in {_label(table, column)} fall. Sort the rows with the oldest first, "
                "or pass --set time=none to take them as they stand."
            )
    dated = [column for column in present if _epoch_unit(table.head[:100, column])]
    for column in dict.fromkeys([*[*present][:2], *dated[:2], [*present][-1]]):
        channel, values = present[column], table.head[:, column]
        counter = Counter.of(values)
        if channel.role or channel.unit or is_counter(channel.name) or (counter and counter.step == 1):
            continue
        if (cadence := cadence_of(column)) and _looks_like_time(values, cadence, column == min(present)):
            found[column] = cadence
            break
    return found


def _looks_like_time(values: Column, cadence: Cadence, leading: bool) -> bool:
    values = values[np.isfinite(values)]
    falls = np.mean(np.diff(values) < 0)
    if _epoch_unit(values):
        return cadence.error < _IRREGULAR
    if len(values) < 20:
        return leading and len(values) > 2 and not falls and cadence.even and cadence.error < 0.01
    return bool(falls < 0.02 and len(np.unique(values)) > 8 and cadence.error < (0.02 if leading else 0.002))


def _chosen(table: Table, present: dict[int, Channel], wanted: str) -> int:
    for column, channel in present.items():
        names = channel.name, f"{channel.name} ({channel.unit})", f"{channel.name}_{channel.unit}"
        if wanted.casefold() in (name.casefold() for name in names):
            return column
    if wanted.isdecimal() and int(wanted[:9]) - 1 in present:
        return int(wanted[:9]) - 1
    choices = [channel.name or str(column + 1) for column, channel in present.items()]
    raise UserError(f"{table.path.name} has no column {wanted!r} for --set time=. {suggest(wanted, choices)}")


def _judged(channel: Channel, values: Column) -> Channel:
    """A channel of unstated kind is "other" if it counts, holds Unix times, or only switches on and off."""
    rows, values = len(values), values[np.abs(values) < 1e30]
    if 0 < len(values) < min(8, rows / 100) and not channel.role:  # a sum or a note beside the data
        return replace(channel, role="other")
    if len(values) < 2:
        return channel
    steps = np.diff(values)
    rising = np.mean(steps >= 0)
    if 0.02 < rising < 0.7 and is_time(channel.name) and not is_time("", channel.unit):  # "EMG over time"
        return replace(channel, role="emg" if "emg" in channel.name.lower() else None)
    if channel.role:
        return channel
    counts = bool(is_counter(channel.name) and rising > 0.7)
    if len(values) >= 20 and not counts:
        low, high = values.min(), values.max()
        levels = (
            abs(low) < high / 1000 or low == -high if low < high else low in (0, 1) and is_pin(channel.name)
        )
        digital = levels and ((values == low) | (values == high)).all()
        # What is left of pandas' index when every nth row is kept.
        numbered = not channel.name and steps[0] >= 1 and steps[0] % 1 == 0 and (steps == steps[0]).all()
        counts = bool(digital or numbered or (rising > 0.7 and (Counter.of(values) or _epoch_unit(values))))
    return replace(channel, role="other") if counts else channel


def _alternating(present: dict[int, Channel], times: Sequence[int]) -> dict[int, list[int]]:
    """Each time column's signals, if every one has some to its right and all have the same unit."""
    ends = [*times[1:], max(present) + 1]
    spans = {time: [at for at in present if time < at < end] for time, end in zip(times, ends, strict=True)}
    alike = len({present[time].unit for time in times}) == 1 and times[0] == min(present)
    signals = all(span and not all(is_counter(present[at].name) for at in span) for span in spans.values())
    return spans if len(times) > 1 and alike and signals else {}


def _side_by_side(table: Table, spans: dict[int, list[int]], hints: Hints) -> list[Group]:
    """Columns with the same times share a group."""
    groups: dict[bytes, Group] = {}
    for time, columns in spans.items():
        times = table.head[:, time]
        if (key := np.nan_to_num(times, nan=-1.0).tobytes()) not in groups:
            axis = replace(time_axis(table, time, replace(hints, stated=None)), ragged=True)
            first = float(times[np.isfinite(times)][0])
            start = first / (axis.time[1].period * axis.rate) if axis.time and axis.rate else 0.0
            groups[key] = Group([], axis, start)
        groups[key].columns.extend(columns)
    return [*groups.values()]
