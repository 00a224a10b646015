"""Delimited text of no particular maker: optional titles, names and units above columns of numbers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from devices.files.channels import channel_of, fold, is_time, is_unit
from devices.files.columns import Hints, find_groups, group_tracks
from devices.files.recording import no_samples
from devices.files.text.cells import BLANK, Dialect, clock_seconds, is_comment, numeric_lines, spread
from devices.files.text.export import Export, Found
from devices.files.text.kinds import column_kinds
from devices.files.text.notes import column_markers
from devices.files.text.rows import Body
from streamer.errors import UserError
from streamer.streams import Channel

_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|abtast(?:rate|frequenz)|(?:de muestreo|d.echantillonnage|de amostragem"
    r"|di campionamento)|\b(?:fs|srate|sfreq)|^\W*(?:rate|frequency|frequenz|frecuencia|frequence))"
    r"[\W_]{0,6}?(?:(k?hz)\W{0,6}?)?(\d[\d.,]*(?:e\+?\d+)?) ?(k?hz)?"
)


def read_plain(export: Export) -> Found:
    """Names and units come from the rows above the data, and the rate from a time column or a title."""
    body = plain_body(export)
    above = export.lines[: body.skip]
    channels = _without_run(header_channels(above, body))
    return body_tracks(body, channels, replace(export.hints, stated=stated_rate(above)))


def body_tracks(body: Body, channels: Sequence[Channel | None], hints: Hints) -> Found:
    """The tracks of these rows, and the markers in their columns of words."""
    table, groups = find_groups(body.table(channels), hints)
    tracks = group_tracks(table, groups)
    return tracks, lambda: column_markers(body, channels, groups[0], hints.given)


def plain_body(export: Export) -> Body:
    """The rows from the first that looks like those further down."""
    file, dialect, lines = export.file, export.dialect, export.lines
    rows = [dialect.split(line) for line in spread(numeric_lines(lines))]
    if not rows:
        raise no_samples(file.path)
    body = Body(file, dialect, 0, *column_kinds(file, dialect, rows))
    counts = sorted(_numbers_in(cells, body) for cells in rows)
    needed = max(1, (counts[len(counts) // 2] + 1) // 2)
    usual = sorted(map(len, rows))[len(rows) // 2]
    for at, cells in _filled(lines, dialect, 0):
        whole = len(cells) >= min(usual, body.width) and not _numbers_columns(cells)
        if whole and _numbers_in(cells, body) >= needed and not _is_title(at, lines, body):
            names = header_channels(lines[:at], body)
            last = max((at + 1 for at, cell in enumerate(cells) if cell and at < len(names)), default=0)
            extra = range(body.width, max(last, len(names) if len(cells) >= len(names) else 0))
            _check_commas(body, lines[:at], rows)
            return replace(body, skip=at, width=body.width + len(extra), numbers=(*body.numbers, *extra))
    raise no_samples(file.path)


def header_channels(above: Sequence[str], body: Body) -> list[Channel]:
    """Channels by the nearest row of names, and a row of units below or above it."""
    units: list[str] = []
    lines = [line for line in above if line.strip(BLANK + ',;|"-=#') and not re.match("```|sep=", line)][-12:]
    for place, line in enumerate(reversed(lines)):
        cells = _header_cells(line, body)
        filled = [cell for cell in cells if cell]
        if _numbers_columns(cells):
            break
        if not filled or stated_rate([line]) or all(body.dialect.number(cell) is not None for cell in filled):
            continue
        bare = [cell.strip("()[] ") for cell in cells]
        if not units and place + 1 < len(lines) and _are_units(bare):
            units = [unit if unit != "-" else "" for unit in bare]
        elif len(filled) >= min(2, len(body.numbers)) and (len(cells) >= body.width - 1 or place == 0):
            if body.width == 1 and is_comment(line) and (len(line) > 30 or ":" in line):
                continue
            if len(cells) == body.width - 1 and re.match(r'"1"', body.file.head[0][len(above)]):
                cells = ["row", *cells]  # R writes no name over its row numbers
            units += [""] * len(cells)
            return [channel_of(cell, unit) for cell, unit in zip(cells, units, strict=False)]
    return [channel_of("", unit) for unit in units]


def stated_rate(lines: Sequence[str]) -> float | None:
    """The rate that a title such as `Sampling rate: 2000 Hz` gives."""
    for line in lines:
        if match := _RATE.search(fold(line[:500])):
            digits = match[2].rstrip(".,")
            kilo = "khz" in (match[1], match[3])
            if not kilo and re.fullmatch(r"[1-9]\d?[.,]000|[1-9]\d?,\d{3}", digits):
                digits = digits.replace(",", "").replace(".", "")
            if rate := Dialect(";").number(digits):
                return rate * (1000 if kilo else 1)
    return None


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
    if not any(line.strip() for line in lines[:at]):
        return False
    for _, cells in islice(_filled(lines, body.dialect, at + 1), 2):
        words = [
            cell for cell in cells if re.match(r"\W*[^\W\d]", cell) and body.dialect.number(cell) is None
        ]
        if len(words) >= max(2, body.width):
            return True
    return False


def _numbers_columns(cells: Sequence[str]) -> bool:
    """Whether this is the `0,1,2` that pandas writes over nameless columns."""
    names = list(cells[1:] if cells and not cells[0] else cells)
    return len(cells) >= 3 and names == [str(number) for number in range(len(names))]


def _header_cells(line: str, body: Body) -> list[str]:
    line = line.strip(BLANK.replace("\t", ""))
    if not re.match(r"#[,;\t]", line):
        line = re.sub(r"^(#+|%+|//) *", "", line)
    cells = body.dialect.split(line)
    if body.width == 1:
        return cells if len([cell for cell in cells if cell]) == 1 else [line]
    choices = [cells]
    if body.dialect.separator == " ":
        choices += [re.split(r"\s{2,}|\t", line), re.split(r"\s+(?![\s(\[])", line)]
    choices += [Dialect(separator).split(line) for separator in "\t;,"]
    exact = next((choice for choice in choices if len(choice) == body.width), None)
    return exact or ([] if body.dialect.separator == " " else cells)


def _are_units(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell and cell != "-"]
    names = any(cell in ("t", "T") for cell in filled) or any(
        re.search(r"\w[ _]*[(\[]", cell) for cell in filled
    )
    return not names and sum(map(is_unit, filled)) > len(filled) / 2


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
