"""Delimited text of no particular maker: optional titles, names and units above columns of numbers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from devices.files.axes import Hints
from devices.files.columns import find_groups, group_tracks
from devices.files.recording import no_samples
from devices.files.text.cells import Dialect, clock_seconds, is_comment, numeric_lines, spread
from devices.files.text.export import Export, Found
from devices.files.text.header import header_channels, numbers_columns, stated_rate
from devices.files.text.kinds import column_kinds
from devices.files.text.notes import column_markers
from devices.files.text.rows import Body
from streamer.errors import UserError
from streamer.labels import channel_of, is_time
from streamer.streams import Channel


def read_plain(export: Export) -> Found:
    """Names and units come from the rows above the data, and the rate from a time column or a title."""
    body = plain_body(export)
    above = export.lines[: body.skip]
    if not above and body.width > max(256, 20 * len(export.lines)) and export.file.head[1] == 1:
        raise UserError(
            f"{export.file.path.name} has {len(export.lines)} rows of {body.width} numbers, so its "
            "channels seem to lie in rows. Save it with one sample in each row, or add a row of names."
        )
    channels = _without_run(header_channels(above, body))
    return body_tracks(body, channels, replace(export.hints, stated=stated_rate(above)))


def body_tracks(body: Body, channels: Sequence[Channel | None], hints: Hints) -> Found:
    """The tracks of these rows, and the markers in their columns of words."""
    table, groups = find_groups(body.table(channels), hints)
    tracks = group_tracks(table, groups)
    return tracks, lambda: column_markers(body, channels, groups, hints.given)


def plain_body(export: Export) -> Body:
    """The rows from the first that looks like those further down."""
    file, dialect, lines = export.file, export.dialect, export.lines
    rows = [dialect.split(line) for line in spread(numeric_lines(lines))]
    if not rows:
        raise _no_rows(export)
    body = Body(file, dialect, 0, *column_kinds(file, dialect, rows))
    counts = sorted(_numbers_in(cells, body) for cells in rows)
    needed = max(1, (counts[len(counts) // 2] + 1) // 2)
    usual = sorted(map(len, rows))[len(rows) // 2]
    for at, cells in _filled(lines, dialect, 0):
        heading = numbers_columns(cells) or _counts_rows(cells) or _numbers_fractions(cells, rows, dialect)
        whole = len(cells) >= min(usual, body.width) and not heading
        if whole and _numbers_in(cells, body) >= needed and not _is_title(at, lines, body):
            names = header_channels(lines[:at], body)
            last = max((at + 1 for at, cell in enumerate(cells) if cell and at < len(names)), default=0)
            extra = range(body.width, max(last, len(names) if len(cells) >= len(names) else 0))
            _check_commas(body, lines[:at], rows)
            return replace(body, skip=at, width=body.width + len(extra), numbers=(*body.numbers, *extra))
    raise _no_rows(export)


def _no_rows(export: Export) -> UserError:
    filled = [line for line in export.lines if line.strip() and not is_comment(line)]
    if len(filled) < 20:
        return no_samples(export.file.path)
    return UserError(
        f"{export.file.path.name} has no rows of numbers, only lines such as {filled[10][:40]!r}. "
        "Save it with one sample in each row, and one number in each cell."
    )


def _filled(lines: Sequence[str], dialect: Dialect, first: int) -> Iterator[tuple[int, list[str]]]:
    for at in range(first, len(lines)):
        if not is_comment(lines[at]) and any(cells := dialect.split(lines[at])):
            yield at, cells


def _numbers_in(cells: Sequence[str], body: Body) -> int:
    """How many cells hold what their column should, or -1 if one holds a word."""
    values = [
        clock_seconds(cells[column]) if column in body.clocks else body.dialect.number(cells[column])
        for column in body.numbers
        if column < len(cells) and cells[column]
    ]
    numbers = len(values) - values.count(None)
    words = [cells[column] for column in body.numbers if column < len(cells) and cells[column]]
    words = [word for word, value in zip(words, values, strict=True) if value is None]
    # One garbled number in the first row does not make it a row of names.
    garbled = len(words) == 1 and numbers and re.search(r"\d[.,]\d|\d{3}", words[0])
    return len(values) if garbled or not words else -1


def _is_title(at: int, lines: Sequence[str], body: Body) -> bool:
    """Whether this row of numbers belongs to the header, because a row of names comes right after it."""
    for _, cells in islice(_filled(lines, body.dialect, at + 1), 2):
        words = [
            cell for cell in cells if re.match(r"\W*[^\W\d]", cell) and body.dialect.number(cell) is None
        ]
        if len(words) >= max(2, body.width):
            return True
    return False


def _numbers_fractions(cells: Sequence[str], rows: Sequence[list[str]], dialect: Dialect) -> bool:
    """Whether a row such as `0,1` or `1,2,3` numbers columns, in which no other value is written so."""
    first = 1 if cells[0] == "" else 0
    names = list(cells[first:])
    if len(cells) < 2 or len(rows) < 20 or names[0] not in ("0", "1"):
        return False
    if names != [str(int(names[0]) + at) for at in range(len(names))]:
        return False
    below = [row[first:] for row in rows if row != list(cells) and row[first:]]
    if any(cell.lstrip("-").isdigit() for row in below for cell in row):
        return False
    # `0,1` is also the first row of a time column and a cosine.
    leading = [dialect.number(row[0]) or 0.0 for row in below]
    return leading != sorted(leading)


def _counts_rows(cells: Sequence[str]) -> bool:
    """Whether this is AcqKnowledge's row of sample counts: an empty cell, then one number repeated."""
    counts = {cell for cell in cells if cell}
    return (
        len(cells) > 1
        and not cells[0]
        and len(counts) == 1
        and bool(re.fullmatch(r"[1-9]\d{2,}", max(counts)))
    )


def _without_run(channels: list[Channel]) -> list[Channel]:
    """Logger Pro puts the run's name before every column's, time included. One run needs none."""
    runs = {channel.name.partition(": ")[0] for channel in channels if channel.name}
    if (
        len(channels) < 2
        or len(runs) > 1
        or not all(": " in channel.name for channel in channels if channel.name)
    ):
        return channels
    short = [channel_of(channel.name.partition(": ")[2], channel.unit) for channel in channels]
    return short if is_time(short[0].name, short[0].unit) else channels


def _check_commas(body: Body, above: Sequence[str], rows: Sequence[list[str]]) -> None:
    """Decimal commas between commas leave twice as many whole numbers as there are names."""
    names = [channel for channel in header_channels(above, body) if channel.name]
    cells = [cell for row in rows for cell in row]
    doubled = body.dialect.separator == "," and 1 < len(names) < body.width
    if (
        doubled
        and not any("." in cell for cell in cells)
        and any(re.fullmatch(r"0\d+|-0", cell) for cell in cells)
    ):
        raise UserError(
            f"{body.file.path.name} has {len(names)} names over {body.width} columns, so its commas seem to "
            "be both separators and decimal signs. Save it again with semicolons or decimal points."
        )
