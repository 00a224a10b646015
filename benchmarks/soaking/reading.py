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


def whole(paths: list[Path], names: list[str]) -> dict[str, tuple[Array, Array, set[float]]]:
    """The indices, values and rates of each stream in files that follow one another, through pyxdf."""
    blocks = [block for path in paths for block in _loaded(path)]
    found = {}
    for name in names:
        _, indices, values, rates = zip(*(block for block in blocks if block[0] == name), strict=True)
        found[name] = np.concatenate(indices), np.concatenate(values), set(rates)
    return found


def _loaded(path: Path) -> Iterator[tuple[str, Array, Array, float]]:
    blocks: dict[int, list[Array]] = {}

    def keep(values: Array, stamps: Array, header: object, number: int) -> tuple[Array, Array, object]:
        blocks.setdefault(number, []).append(values)
        return values, stamps, header

    streams, _ = pyxdf.load_xdf(path, on_chunk=keep, synchronize_clocks=False, dejitter_timestamps=False)
    infos = {stream["info"]["stream_id"]: stream["info"] for stream in streams}
    (entries,) = (stream["time_series"] for stream in streams if stream["info"]["name"] == [_INDEX])
    unread = {number: iter(each) for number, each in blocks.items()}
    for number, first in entries:
        values, info = next(unread[number]), infos[number]
        yield info["name"][0], first + np.arange(len(values)), values, float(info["nominal_srate"][0])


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
