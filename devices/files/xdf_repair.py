"""A cut or damaged XDF file, as a valid one."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from devices.files.recording import MAX_STREAMS, check_count
from devices.files.xdf_blocks import (
    CLOCK_OFFSET,
    FILE_HEADER,
    MAGIC,
    SAMPLES,
    STREAM_FOOTER,
    STREAM_HEADER,
    Block,
    Blocks,
    Head,
    each_sample,
    stamped_rows,
    varint,
)

MAX_HEADERS = 16 * MAX_STREAMS
"""Signals, and the streams of text beside them."""


@dataclass
class _Tally:
    head: Head
    first: float | None = None
    last: float = 0.0
    count: int = 0
    closed: bool = False

    def add(self, first: float, last: float, count: int) -> None:
        self.first = first if self.first is None else self.first
        self.last, self.count = last, self.count + count


def copy_sound(blocks: Blocks, path: Path, write: Callable[[bytes], object]) -> dict[str, int]:
    """Write every sound block, the whole samples of a cut one, and the footers that are missing.

    Returns how many `streams` it has, how many `footers` were added, and how many bytes were `dropped`.
    """
    tallies: dict[int, _Tally] = {}
    lead = blocks.at(len(MAGIC))
    if lead and lead.tag == FILE_HEADER and blocks.xml(lead) is not None:
        text = blocks.content(lead)
        valid = text.decode(errors="replace").encode()
        write(MAGIC + (_original(blocks, lead) if valid == text else _framed(FILE_HEADER, valid)))
        kept = lead.end
    else:
        write(MAGIC + _framed(FILE_HEADER, b'<?xml version="1.0"?><info><version>1.0</version></info>'))
        kept = len(MAGIC)
    for block in blocks.walk():
        if block.tag == SAMPLES and block.stream in tallies:
            content = blocks.content(block)
            count, end = _count_samples(content, block.missing, tallies[block.stream])
            if count and block.whole:
                write(_original(blocks, block, block.start) + content)
            elif count:
                samples = content[varint(content, 0)[1] : end]
                write(_framed(SAMPLES, struct.pack("<IBQ", block.stream, 8, count) + samples))
            kept += block.start - block.offset + end if end else 0
        elif block.whole and _is_sound(blocks, block, tallies, path):
            write(_original(blocks, block))
            kept += block.end - block.offset
    unclosed = {number: tally for number, tally in tallies.items() if not tally.closed}
    for number, tally in unclosed.items():
        fields = {
            "first_timestamp": tally.first or 0.0,
            "last_timestamp": tally.last,
            "sample_count": tally.count,
        }
        xml = "".join(f"<{tag}>{value}</{tag}>" for tag, value in fields.items())
        write(_framed(STREAM_FOOTER, struct.pack("<I", number) + f"<info>{xml}</info>".encode()))
    return {"streams": len(tallies), "footers": len(unclosed), "dropped": max(0, blocks.size - kept)}


def _is_sound(blocks: Blocks, block: Block, tallies: dict[int, _Tally], path: Path) -> bool:
    tally = tallies.get(block.stream)
    if block.tag == STREAM_HEADER and tally is None and (head := blocks.head(block, path)):
        tallies[block.stream] = _Tally(head)
        check_count(path, len(tallies), MAX_HEADERS, "streams")
        return True
    if block.tag == STREAM_FOOTER and tally and (xml := blocks.xml(block)) is not None:
        sound = xml.findtext("sample_count", "0").strip().isdecimal()
        tally.closed |= sound
        return sound
    if block.tag == CLOCK_OFFSET and tally and block.end - block.start == 16:
        return all(abs(value) < 1e12 for value in struct.unpack("<dd", blocks.content(block)))
    return block.tag not in (FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, STREAM_FOOTER)


def _count_samples(content: bytes, missing: int, tally: _Tally) -> tuple[int, int]:
    """How many samples to keep, and where they end. A whole block that does not add up gives none."""
    head, (declared, end) = tally.head, varint(content, 0)
    rows = stamped_rows(content, head.row, missing) if head.row else None
    if rows is not None:
        if len(rows):
            tally.add(float(rows["time"][0]), float(rows["time"][-1]), len(rows))
        return len(rows), end + rows.nbytes
    count, first, last = 0, 0.0, tally.last
    for stamp, _, stop in each_sample(content, head):
        last = last + (1 / head.rate if head.rate else 0.0) if stamp is None else stamp
        count, first, end = count + 1, first if count else last, stop
    if not missing and (count != declared or end != len(content)):
        return 0, 0
    if count:
        tally.add(first, last, count)
    return count, end


def _original(blocks: Blocks, block: Block, end: int | None = None) -> bytes:
    blocks.file.seek(block.offset)
    return blocks.file.read((end or block.end) - block.offset)


def _framed(tag: int, content: bytes) -> bytes:
    return struct.pack("<BQH", 8, len(content) + 2, tag) + content
