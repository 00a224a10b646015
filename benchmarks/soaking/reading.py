"""A recording's raw samples and their indices, read without any of myostream's code."""

import struct
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pyxdf

from benchmarks.soaking.truth import Array

_INDEX = "myostream/index"
_STREAM_HEADER, _SAMPLES = 2, 3


def whole(path: Path, names: list[str]) -> dict[str, tuple[Array, Array]]:
    """The indices and values of each stream, through pyxdf."""
    blocks: list[tuple[int, Array]] = []

    def keep(values: Array, stamps: Array, header: object, number: int) -> tuple[Array, Array, object]:
        blocks.append((number, values))
        return values, stamps, header

    streams, _ = pyxdf.load_xdf(path, on_chunk=keep, synchronize_clocks=False, dejitter_timestamps=False)
    named = {stream["info"]["name"][0]: stream for stream in streams}
    entries, found = named[_INDEX]["time_series"], {}
    for name in names:
        own = named[name]["info"]["stream_id"]
        sizes = [len(values) for number, values in blocks if number == own]
        firsts = entries[entries[:, 0] == own, 1]
        indices = [first + np.arange(size) for first, size in zip(firsts, sizes, strict=True)]
        found[name] = np.concatenate(indices), named[name]["time_series"]
    return found


def in_blocks(path: Path) -> Iterator[tuple[str, int, Array]]:
    """Stream, first index and values of each block, for files that pyxdf would take too long over."""
    streams: dict[int, tuple[str, np.dtype]] = {}
    awaited = index = None
    for tag, number, content in _blocks(path):
        if tag == _STREAM_HEADER:
            info = {node.tag: node.text or "" for node in ElementTree.fromstring(content)}
            if (form := info["channel_format"].replace("double", "float")) != "string":
                values = ("values", np.dtype(form).newbyteorder("<"), (int(info["channel_count"]),))
                streams[number] = info["name"], np.dtype([("flag", "u1"), ("stamp", "<f8"), values])
        elif number in streams:
            name, row = streams[number]
            samples = np.frombuffer(content, row, offset=1 + content[0])["values"]
            if name == _INDEX:
                awaited, index = samples[0]
            elif number == awaited and index is not None:
                yield name, int(index), samples
                index = None


def _blocks(path: Path) -> Iterator[tuple[int, int, bytes]]:
    """Tag, stream id and the rest of each stream header and block of samples."""
    with path.open("rb") as file:
        file.seek(len(b"XDF:"))
        while width := file.read(1):
            block = file.read(int.from_bytes(file.read(width[0]), "little"))
            tag, number = struct.unpack_from("<HI", block)
            if tag in (_STREAM_HEADER, _SAMPLES):
                yield tag, number, block[6:]
