"""Lines into numbers: NumPy's parser for regular blocks, and cell by cell for the odd ones."""

import math
import re
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from devices.files.table import Rows, Table
from devices.files.text.cells import BLANK, Dialect, clock_seconds, is_comment, spread
from devices.files.text.file import TextFile
from streamer.errors import UserError
from streamer.labels import is_time
from streamer.streams import ROLE_KEYS, Channel

_MISSING_RUN = 4
"""So many empty rows in a run are missing samples. Fewer are spacing."""
_MAX_HELD = 20
"""More doubtful rows than this are no footer."""


@dataclass(frozen=True)
class Body:
    """The rows of data of a text file."""

    file: TextFile
    dialect: Dialect
    skip: int
    """Lines before the first row."""
    width: int
    numbers: tuple[int, ...]
    clocks: frozenset[int] = frozenset()
    """The columns that hold numbers, and those of them that hold clock times."""
    mixed: frozenset[int] = frozenset()
    """Columns of events and labels, where a word among numbers is no fault."""

    def table(self, channels: Sequence[Channel | None]) -> Table:
        """The table of these rows. Columns past `channels` are nameless. Empty columns are left out."""
        lines, share = self.file.head
        texts = ("\n".join(lines[at : at + 2000]) + "\n" for at in range(self.skip, len(lines), 2000))
        others = {at: channel for at, channel in enumerate(channels) if channel and channel.role == "other"}
        mixed = frozenset(at for at, channel in others.items() if not is_time(channel.name, channel.unit))
        head = np.concatenate([np.empty((0, self.width)), *replace(self, mixed=mixed)._parsed(texts)])
        empty = np.isnan(head).all(axis=0)
        named = [*channels[: self.width], *[Channel("")] * (self.width - len(channels))]
        for column, channel in enumerate(named):
            awaited = channel and (channel.role in ROLE_KEYS or channel.unit) and share < 1
            if column not in self.numbers or (empty[column] and not awaited):
                named[column] = None
        rows = len(head) if share == 1 else max(len(head) + 1, round(len(lines) / share) - self.skip)
        mixed |= {column for column, channel in enumerate(named) if channel is None}
        body = replace(self, mixed=mixed)
        return Table(self.file.path, named, head, body.read, rows, self.clocks, body._looks, self.file.notes)

    def read(self) -> Generator[Rows, None, None]:
        """All rows, in blocks of (n, width)."""
        with closing(self.texts()) as texts:
            yield from self._parsed(texts)

    def texts(self) -> Generator[str, None, None]:
        """The lines from the first row on, in blocks."""
        skip = self.skip
        with closing(self.file.blocks()) as blocks:
            for text in blocks:
                if skip:
                    lines = text.split("\n", skip)
                    text, skip = lines[-1], skip - len(lines) + 1
                if text:
                    yield text

    def labelled(self) -> Iterator[tuple[list[str], Rows]]:
        """All rows in blocks, each with the line that it came from."""
        with closing(self.texts()) as texts:
            for text in texts:
                yield from self._paired(text)

    def _looks(self, count: int) -> Iterator[Rows]:
        return (rows for text in self.file.looks(count) for _, rows in self._paired(text))

    def _paired(self, text: str) -> Iterator[tuple[list[str], Rows]]:
        lines = [line for line in text.split("\n") if line]
        rows = self._regular(text)
        if rows is None or len(rows) != len(lines):
            kept = [(line, row) for line in lines if (row := self._row(line, [])[0]) is not None]
            lines, rows = [line for line, _ in kept], np.array([row for _, row in kept])
        if lines:
            yield lines, rows

    def _parsed(self, texts: Iterable[str]) -> Iterator[Rows]:
        """Doubtful rows are held until a sound one follows, so a footer or a cut line is no sample."""
        held: list[list[float]] = []
        empty, flooded = 0, False
        for text in texts:
            if not held and not empty and (regular := self._regular(text)) is not None:
                yield regular
                continue
            rows: list[list[float]] = []
            faults: list[tuple[str, str]] = []
            counted = 0
            for line in text.split("\n"):
                row, sound = self._row(line, faults)
                if row is None:
                    empty += sound
                    continue
                if not sound and len(held) < _MAX_HELD and not flooded:
                    held.append(row)
                    continue
                missing, empty = (empty if empty >= _MISSING_RUN else 0), 0
                if missing:
                    yield np.array(rows).reshape(-1, self.width)
                    for first in range(0, missing, 256):
                        yield np.full((min(256, missing - first), self.width), np.nan)
                    rows = []
                rows += [*held, row]
                held, counted, flooded = [], len(faults), not sound
            self._check(faults[:counted], text.count("\n"))
            yield np.array(rows).reshape(-1, self.width)

    def _regular(self, text: str) -> Rows | None:
        """The block's rows, if each line is a full row of plain numbers, empty cells and clock times."""
        separator, grouping = self.dialect.separator, self.dialect.grouping
        if (grouping not in ("", separator) and grouping in text) or not text.strip(BLANK + "\n"):
            return None
        if separator != ",":
            text = text.replace(",", ".")
        spaced = separator == " "
        if spaced and len(self.numbers) < self.width:
            return None
        if not spaced:
            count, marks = text.count("\n"), text.count(separator)
            if marks == count * self.width:
                text = text.replace(f"{separator}\n", "\n")
                marks = text.count(separator)
            if marks != count * (self.width - 1):
                return None
        values = self._loaded(text)
        if values is None and not spaced and not re.search(rf'(?m)^[\s"{re.escape(separator)}]+$', text):
            padded = f"\n{text}".replace(f"{separator} ", separator)
            for before, after in ((separator, separator),) * 2 + (("\n", separator), (separator, "\n")):
                padded = padded.replace(before + after, f"{before}nan{after}")
            values = self._loaded(padded)
        if values is None or values.shape[1] != len(self.numbers):
            return None
        if len(self.numbers) == self.width:
            return values
        rows = np.full((len(values), self.width), np.nan)
        rows[:, self.numbers] = values
        return rows

    def _loaded(self, text: str) -> Rows | None:
        separator = None if self.dialect.separator == " " else self.dialect.separator
        try:
            return np.loadtxt(
                text.split("\n"),
                delimiter=separator,
                comments=None,
                quotechar='"',
                ndmin=2,
                usecols=self.numbers if len(self.numbers) < self.width else None,
                converters=dict.fromkeys(self.clocks, _clock) or None,
            )
        except ValueError:
            return None

    def _row(self, line: str, faults: list[tuple[str, str]]) -> tuple[list[float] | None, bool]:
        """A line's row and whether it is sound. Without a row: whether the line is a row of empty cells."""
        if not line.strip(BLANK.replace("\t", "")) or is_comment(line):
            return None, False
        cells = self.dialect.split(line)
        if not any(cells) and (self.width > 1 or '"' not in line):
            return None, self.width > 1
        row, unread, found = [math.nan] * self.width, [], False
        for column in self.numbers:
            if column < len(cells) and (cell := cells[column]):
                value = clock_seconds(cell) if column in self.clocks else self.dialect.number(cell)
                if value is not None:
                    row[column], found = value, True
                elif column not in self.mixed:
                    unread.append(cell)
        if (
            unread
            and not found
            and not re.match(r"\W*\d", unread[0])
            and (self.width > 1 or self._is_header(line))
        ):
            return None, False
        if extra := [cell for cell in cells[self.width :] if re.fullmatch(r"[-+]?[\d.,]+", cell)]:
            row, unread = [math.nan] * self.width, extra
        if unread:
            faults.append((line, unread[0]))
        cut = len(cells) <= self.numbers[-1] and len(cells) < self._full_row
        return row, not unread and not cut

    @cached_property
    def _full_row(self) -> int:
        """Cells in a row, or 0 if short rows are usual here."""
        lines = spread([line for line in self.file.head[0][self.skip : -1] if line.strip()])
        counts = sorted(len(self.dialect.split(line)) for line in lines) or [0]
        usual = counts[len(counts) // 2]
        return usual if counts[len(counts) // 20] == usual else 0

    def _is_header(self, line: str) -> bool:
        return line in self.file.head[0][: self.skip]

    def _check(self, faults: Sequence[tuple[str, str]], lines: int) -> None:
        """A few garbled cells are NaN, and count as invalid later. Many mean a wrong layout."""
        if len(faults) > max(3, lines / 20):
            line, cell = faults[0]
            raise UserError(
                f"Line {self.file.line_number(line)} of {self.file.path.name} has {cell[:40]!r} "
                "where a number or the row's end should be, and many others are like it. "
                "Mend them, or pass --set separator= or --set decimal=."
            )


def _clock(cell: str) -> float:
    seconds = clock_seconds(cell)
    if seconds is None:
        raise ValueError(cell)
    return seconds
