"""The chunks of XDF 1.0 as bytes. They are called blocks here, since a chunk is a piece of a stream."""

import re
import struct
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from streamer.bus.wire import Array

_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _STREAM_FOOTER = 1, 2, 3, 4, 6
BOUNDARY = bytes.fromhex("01120500 43a546dccbf5410fb30ed5467383cbe4")

# XDF has no unsigned types. The next wider one keeps the value; uint64 can keep only its bits.
_FORMATS = {
    **{name: name for name in ("int8", "int16", "int32", "int64", "float32")},
    **{"float64": "double64", "uint8": "int16", "uint16": "int32", "uint32": "int64", "uint64": "int64"},
}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


def channel_format(dtype: np.dtype[Any]) -> str:
    """XDF's name for the type that stores values of `dtype`."""
    return _FORMATS[dtype.name]


def file_header(fields: Mapping[str, Any]) -> bytes:
    """The start of a file."""
    return b"XDF:" + _block(_FILE_HEADER, _document({"version": "1.0", **fields}))


def stream_header(number: int, fields: Mapping[str, Any], time: float) -> bytes:
    """A header, and an offset of 0, which tells readers that the stamps are on the file's clock."""
    offset = _block(_CLOCK_OFFSET, struct.pack("<Idd", number, time, 0.0))
    return _block(_STREAM_HEADER, struct.pack("<I", number), _document(fields)) + offset


def stream_footer(number: int, first: float, last: float, count: int) -> bytes:
    """The end of a stream."""
    fields = {"first_timestamp": first, "last_timestamp": last, "sample_count": count}
    return _block(_STREAM_FOOTER, struct.pack("<I", number), _document(fields))


def numbers(number: int, times: Array, values: Array) -> bytes:
    """(n, channels) values, each row with its own stamp, so that no reader has to guess one."""
    stored = np.dtype(channel_format(values.dtype).replace("double", "float")).newbyteorder("<")
    rows = np.empty(len(values), [("flag", "u1"), ("time", "<f8"), ("values", stored, (values.shape[1],))])
    rows["flag"], rows["time"], rows["values"] = 8, times, values
    return _block(_SAMPLES, struct.pack("<I", number), _count(len(rows)), rows.view(np.uint8).data)


def texts(number: int, entries: Sequence[tuple[float, str]]) -> bytes:
    """Samples of a stream with one channel of text."""
    parts = [struct.pack("<I", number), _count(len(entries))]
    for time, text in entries:
        encoded = text.encode(errors="replace")
        parts += [struct.pack("<Bd", 8, time), _count(len(encoded)), encoded]
    return _block(_SAMPLES, *parts)


def _count(value: int) -> bytes:
    return struct.pack("<BB" if value < 256 else "<BI", 1 if value < 256 else 4, value)


def _block(tag: int, *parts: bytes | memoryview) -> bytes:
    return b"".join((_count(2 + sum(map(len, parts))), struct.pack("<H", tag), *parts))


def _document(fields: Mapping[str, Any]) -> bytes:
    return ('<?xml version="1.0"?>' + _element("info", fields)).encode()


def _element(tag: str, value: Any) -> str:
    """A map nests, and a list repeats the tag."""
    if isinstance(value, list):
        return "".join(_element(tag, item) for item in value)
    if isinstance(value, Mapping):
        return f"<{tag}>{''.join(_element(*item) for item in value.items())}</{tag}>"
    return f"<{tag}>{_NOT_XML.sub(' ', str(value)).translate(_ESCAPES)}</{tag}>"
