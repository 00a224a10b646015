"""Text files of the OpenBCI GUI, with a row of names (from version 5) or without."""

import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from devices.files.axes import time_axis
from devices.files.recording import no_samples
from devices.files.table import Axis, Table, table_track
from devices.files.text.export import Export, Found
from devices.files.text.header import header_channels, stated_rate
from devices.files.text.plain import plain_body
from devices.files.timing import Counter
from streamer.streams import Channel, Marker


def read_openbci(export: Export) -> Found:
    """The EXG channels are in µV and of unstated kind. The sample index and the stamps show the gaps."""
    body = plain_body(export)
    above = export.lines[: body.skip]
    names = [
        channel.name for channel in header_channels([line for line in above if "%" not in line[:2]], body)
    ]
    table = body.table([])
    if not len(table.head):
        raise no_samples(table.path)
    present = [column for column, channel in enumerate(table.channels) if channel]
    stamps = [at for at in present[1:] if at not in table.clocks and (table.head[:, at] > 9e8).all()][:1]
    stamps += sorted(table.clocks)
    columns = [column for column in present if column not in stamps]
    names = names or _old_names(above, len(columns))
    names += [""] * (body.width - len(names))
    table = replace(table, channels=[_channel(name) for name in names])
    counter = Counter.of(table.head[:, 0])
    axis = Axis(stated_rate(above), counter=(0, counter) if counter else None)
    if stamps:
        axis = time_axis(table, stamps[0], replace(export.hints, stated=axis.rate), axis.counter)
    marks = [column for column in columns if names[column] == "Marker Channel"]
    return [table_track(table, columns, axis)], lambda: _markers(table, marks, axis, export.rate)


def _old_names(above: list[str], columns: int) -> list[str]:
    match = re.search(r"Number of channels = (\d{1,2})\b", "\n".join(above))
    count = int(match[1]) if match else max(1, columns - 4)
    exg = [f"EXG Channel {number}" for number in range(count)]
    return ["Sample Index", *exg, *(f"Accel Channel {number}" for number in range(3))]


def _channel(name: str) -> Channel:
    if re.match("E[XE]G", name):
        return Channel(name, "µV")
    return Channel(name, "g", "accel") if name.startswith("Accel") else Channel(name, role="other")


def _markers(table: Table, marks: list[int], axis: Axis, given: float | None) -> Iterator[Marker | float]:
    if not marks:
        return
    track, rate = table_track(table, marks[:1], axis), axis.rate or given or 1.0
    with closing(track.blocks()) as blocks:
        for index, values in blocks:
            for row in np.flatnonzero(np.nan_to_num(values[:, 0])):
                yield Marker(f"{values[row, 0]:g}", (index + int(row)) / rate)
            yield (index + len(values)) / rate
