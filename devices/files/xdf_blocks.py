"""The framing of XDF, read so that a cut or damaged file gives all that is sound in it.

XDF's chunks are called blocks here, since a chunk is a piece of a stream.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np

from devices.files.recording import check_count
from streamer.errors import UserError
from streamer.streams import MAX_CHANNELS, MAX_RATE

FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, BOUNDARY, STREAM_FOOTER = range(1, 7)
MAGIC = b"XDF:"
BOUNDARY_BLOCK = bytes.fromhex("01120500 43a546dccbf5410fb30ed5467383cbe4")
MAX_XML = 16 * 2**20
MAX_DEPTH = 64
_SEARCH = 2**20
_DTYPES = {"int8": "i1", "int16": "<i2", "int32": "<i4", "int64": "<i8", "float32": "<f4", "double64": "<f8"}


@dataclass(slots=True)
class Block:
    """Where a block lies. Its content is what follows the tag and, if it has one, the stream's id."""

    offset: int
    tag: int
    stream: int
    start: int
    end: int
    missing: int
    """Bytes that it declares beyond `end`, where the file is cut."""

    @property
    def whole(self) -> bool:
        """Whether the file has all of it."""
        return not self.missing


@dataclass(frozen=True)
class Head:
    """A stream's header."""

    xml: ElementTree.Element
    channels: int
    rate: float
    row: np.dtype[Any] | None
    """One sample with its stamp, or None for text."""


class Blocks:
    """The first `size` bytes of an open file, which may still be growing."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self.file, self.size = file, size

    def at(self, offset: int) -> Block | None:
        """The block that starts here, if one can."""
        if not 0 <= offset < self.size:
            return None
        self.file.seek(offset)
        lead = self.file.read(min(15, self.size - offset))
        length, used = varint(lead, 0)
        tag = int.from_bytes(lead[used : used + 2], "little")
        fixed = 6 if tag in (STREAM_HEADER, SAMPLES, CLOCK_OFFSET, STREAM_FOOTER) else 2
        if length < fixed or len(lead) < used + fixed or not 0 < tag < 256:
            return None
        stream, end = int.from_bytes(lead[used + 2 : used + fixed], "little"), offset + used + length
        return Block(offset, tag, stream, offset + used + fixed, min(end, self.size), max(0, end - self.size))

    def walk(self, offset: int = len(MAGIC)) -> Iterator[Block]:
        """Every block from here on. After damage it goes on at a boundary. Only the last can be cut."""
        previous = offset - 1
        while offset < self.size:
            block = self.at(offset)
            if block and block.whole:
                yield block
                previous, offset = offset, block.end
            # It may be the previous block's length that is wrong, so the search starts there.
            elif (boundary := self._next_boundary(previous + 1)) is not None:
                previous = offset = boundary
            else:
                yield from [block] if block else []
                return

    def content(self, block: Block) -> bytes:
        """As much of it as the file has."""
        self.file.seek(block.start)
        return self.file.read(block.end - block.start)

    def xml(self, block: Block) -> ElementTree.Element | None:
        """A header's or footer's XML, unless it is broken, too large or too deep, or defines entities."""
        if not block.whole or block.end - block.start > MAX_XML:
            return None
        text = self.content(block).decode(errors="replace")
        try:
            root = None if "<!DOCTYPE" in text else ElementTree.fromstring(text)
        except (ElementTree.ParseError, ValueError):
            return None
        level = [] if root is None else [root]
        for _ in range(MAX_DEPTH):
            level = [child for element in level for child in element]
        return None if level else root

    def head(self, block: Block, path: Path) -> Head | None:
        """A stream's header, unless it is broken. One that is past the limits is refused."""
        if (xml := self.xml(block)) is None or xml.tag != "info" or xml.find("name") is None:
            return None
        try:
            channels, rate = int(xml.findtext("channel_count", "")), float(xml.findtext("nominal_srate", ""))
        except ValueError:
            return None
        stored = xml.findtext("channel_format", "")
        if channels < 1 or (stored != "string" and stored not in _DTYPES):
            return None
        check_count(path, channels, MAX_CHANNELS, "channels in a stream")
        if not (rate == 0 or 1e-6 <= rate <= MAX_RATE):
            raise UserError(f"{path.name} gives an impossible rate, {rate:g} Hz. Copy or export it again.")
        if stored == "string":
            return Head(xml, channels, rate, None)
        row = np.dtype([("flag", "u1"), ("time", "<f8"), ("values", _DTYPES[stored], (channels,))])
        return Head(xml, channels, rate, row)

    def boundaries_backwards(self, reach: int) -> Iterator[int]:
        """Where the boundaries in the last `reach` bytes start, the last first."""
        for end in range(self.size, max(0, self.size - reach), -_SEARCH):
            start = max(0, end - _SEARCH)
            self.file.seek(start)
            data = self.file.read(min(end + len(BOUNDARY_BLOCK) - 1, self.size) - start)
            found = len(data)
            while (found := data.rfind(BOUNDARY_BLOCK, 0, found)) >= 0:
                yield start + found

    def _next_boundary(self, offset: int) -> int | None:
        step = 4096
        while offset < self.size:
            self.file.seek(offset)
            data = self.file.read(min(step + len(BOUNDARY_BLOCK), self.size - offset))
            if (found := data.find(BOUNDARY_BLOCK)) >= 0:
                return offset + found
            offset, step = offset + step, min(2 * step, _SEARCH)
        return None


def varint(data: bytes, offset: int) -> tuple[int, int]:
    """A number and where it ends. The number is -1 if it is cut or broken."""
    width = data[offset] if offset < len(data) else 0
    end = offset + 1 + width
    if width not in (1, 4, 8) or end > len(data):
        return -1, offset
    return int.from_bytes(data[offset + 1 : end], "little"), end


def each_sample(content: bytes, head: Head) -> Iterator[tuple[float | None, int, int]]:
    """The stamp, if it has one, and where the values start and end, for each whole sample of a block."""
    count, end = varint(content, 0)
    width = head.row["values"].itemsize if head.row else 0
    for _ in range(count):
        if end >= len(content) or content[end] not in (0, 8):
            return
        flag, start = end, end + 1 + content[end]
        end = start + width
        for _ in range(0 if width else head.channels):
            length, end = varint(content, end)
            if length < 0:
                return
            end += length
        if end > len(content):
            return
        yield struct.unpack_from("<d", content, flag + 1)[0] if content[flag] else None, start, end


def stamped_rows(content: bytes, row: np.dtype[Any], missing: int) -> np.ndarray[Any, Any] | None:
    """The samples of a numeric block, if each has a stamp. Damage leaves none, and a cut the whole ones."""
    count, start = varint(content, 0)
    if count * row.itemsize != len(content) + missing - start:
        return None
    rows = np.frombuffer(content, row, (len(content) - start) // row.itemsize, start)
    return rows if (rows["flag"] == 8).all() else rows[:0]
