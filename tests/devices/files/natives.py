"""Files in makers' own formats. All hold `COUNTS` at 1000 Hz, and an event at 0.25 s.

WFDB's are written by its library. The others have no writer, and are built to their layouts.
"""

import struct
import zlib

import numpy as np
import wfdb

from tests.devices.files.reading import noise

COUNTS = (noise(600, 2) * 1000).astype("i2")
"""Of `EMG TA`, at 0.5 µV a count, and `Grip`, at 0.25 N."""
GAINS = np.array([0.5, 0.25])


def _record(size, order, *fields):
    """`size` bytes, with fields of (offset, format, values...)."""
    record = bytearray(size)
    for offset, kind, *values in fields:
        struct.pack_into(order + kind, record, offset, *values)
    return bytes(record)


def acq(path, divider=1, compressed=False, counts=COUNTS):
    """AcqKnowledge 4.1. `Grip` has only every `divider`th sample."""
    columns = [counts[:, 0], counts[::divider, 1]]
    data = _record(2400, ">", (2, "iih", 83, 2400, 2), (16, "d", 1.0), (972, "i", compressed))
    for name, unit, column, gain, step in zip(
        [b"EMG TA", b"Grip"], [b"microvolts", b"N"], columns, GAINS, [1, divider], strict=True
    ):
        fields = (0, "i", 154), (6, "40s", name), (68, "20sidd", unit, len(column), gain, 0), (152, "h", step)
        data += _record(154, ">", *fields)
    data += struct.pack(">i4h", 4, 2, 2, 2, 2)
    taken = np.column_stack([np.ones(len(counts), bool), np.arange(len(counts)) % divider == 0])
    data += b"" if compressed else counts[taken].astype(">i2").tobytes()
    data += struct.pack(">3i13xI4xh4sh4s", 0, 2, 1, 250, -1, b"defl", 4, "gó".encode()) + struct.pack(">i", 4)
    if compressed:
        packed = [zlib.compress(column.astype("<i2").tobytes()) for column in columns]
        data += bytes(52) + b"".join(struct.pack(">56xi", len(one)) + one for one in packed)
    path.write_bytes(data)
    return path


def wave(title, unit, values, gain=None, ticks=100, start=0, pauses=()):
    """A Spike2 channel with a sample every `ticks` of 10 µs. `pauses` are pairs of a sample and ticks."""
    times = start + ticks * np.arange(len(values))
    for sample, length in pauses:
        times[sample:] += length
    values = values.astype("<i2" if gain else "<f4")
    fields = [(102, "i", ticks), (124, "ff6p", (gain or 0) * 6553.6, 0, unit.encode("latin-1"))]
    return 1 if gain else 9, title, fields, times, values


def events(title, kind, ticks, codes=None, texts=None):
    """A Spike2 channel of events (kind 3), markers (5), RealMarks (7) or text marks (8)."""
    rows = [ticks, *([codes] if codes else []), *([texts] if texts else [])]
    values = np.rec.fromarrays(rows, formats=["<i4", "<i4", "S16"][: len(rows)])
    return kind, title, [(16, "h", 16 if texts else 0), (102, "i", 100)], ticks, values


def smr(path, *channels, block=100):
    """Spike2's format 6, in blocks of `block` items."""
    channels = channels or (
        wave("EMG TA", "uV", COUNTS[:, 0], 0.5),
        wave("Grip", "N", COUNTS[:, 1], 0.25, start=50),
        events("Notes", 8, [25_000], [1], ["gó".encode("latin-1")]),
    )
    head = _record(
        512, "<", (0, "h10s8xhh", 6, b"(C) CED 87", 10, 1), (30, "h", len(channels)), (44, "d", 1e-6)
    )
    start, blocks = 512 + 140 * len(channels), bytearray()
    for number, (kind, title, fields, times, values) in enumerate(channels):
        firsts = range(0, len(values), block)
        own = (6, "i", start + len(blocks)), (14, "H", len(firsts)), (108, "10p", title.encode())
        head += _record(140, "<", *own, (122, "B", kind), *fields)
        for first in firsts:
            part = values[first : first + block]
            after, ends = start + len(blocks) + 20 + part.nbytes, (times[first], times[first + len(part) - 1])
            blocks += struct.pack("<4i2h", -1, after, *ends, number + 1, len(part)) + part.tobytes()
    path.write_bytes(head + blocks)
    return path


def brainvision(path, kind="<i2", orientation="MULTIPLEXED", encoding="utf-8", marks=(), counts=COUNTS):
    """Returns the header. `marks` are further entries of the marker file."""
    name = {"i2": "INT_16", "i4": "INT_32", "f4": "IEEE_FLOAT_32"}[kind[1:]]
    header = f"""Brain Vision Data Exchange Header File Version 1.0
[Common Infos]
DataFile={path.stem}.eeg
MarkerFile={path.stem}.vmrk
DataFormat=BINARY
DataOrientation={orientation}
NumberOfChannels=2
DataPoints={len(counts)}
SamplingInterval=1000
[Binary Infos]
BinaryFormat={name}
UseBigEndianOrder={"YES" if kind[0] == ">" else "NO"}
[Channel Infos]
Ch1=EMG TA,,0.5,µV
Ch2=Grip,,0.25,N
"""
    entries = ["New Segment,,1,1,0,20240301100000000000", "Comment,gó,251,1,0", *marks]
    markers = "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
    markers += "".join(f"Mk{number}={entry}\n" for number, entry in enumerate(entries, 1))
    path.with_suffix(".vhdr").write_text(header, encoding, newline="\r\n")
    path.with_suffix(".vmrk").write_text(markers, encoding, newline="\r\n")
    (counts.T if orientation == "VECTORIZED" else counts).astype(kind).tofile(path.with_suffix(".eeg"))
    return path.with_suffix(".vhdr")


def physionet(path, kind="16", counts=COUNTS):
    """Returns the header."""
    folder, signals = str(path.parent), {"units": ["uV", "N"], "sig_name": ["EMG TA", "Grip"]}
    scale = {"fmt": [kind] * 2, "adc_gain": list(1 / GAINS), "baseline": [0, 0]}
    wfdb.wrsamp(path.stem, 1000, d_signal=counts.astype(int), write_dir=folder, **signals, **scale)
    wfdb.wrann(path.stem, "atr", np.array([250]), ['"'], aux_note=["gó"], write_dir=folder)
    return path.with_suffix(".hea")


def poly5(path, declared=None, counts=COUNTS):
    """With a third channel, whose code 7 is the event. The last block is padded."""
    codes = np.zeros(len(counts))
    codes[250:260] = 7
    values = np.column_stack([counts * GAINS, codes]).astype("<f4")
    values = np.vstack([values, np.zeros((-len(values) % 128, 3), "<f4")])
    sizes = (
        (119, "hi", 6, len(counts) if declared is None else declared),
        (143, "iH", len(values) // 128, 128),
    )
    data = _record(
        217, "<", (0, "31sH", b"POLY SAMPLE FILEversion 2.03\r\n\x1a", 203), (114, "h", 1000), *sizes
    )
    for name, unit in [("EMG TA", "µVolt"), ("Grip", "N"), ("TRIGGERS", "")]:
        for half in ("Lo", "Hi"):
            data += struct.pack("<41p4x11p80x", f"({half}) {name}".encode(), unit.encode())
    path.write_bytes(data + b"".join(bytes(86) + block.tobytes() for block in values.reshape(-1, 128, 3)))
    return path


WRITERS = [acq, smr, brainvision, physionet, poly5]
