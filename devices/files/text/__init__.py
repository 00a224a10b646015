"""Delimited text."""

from pathlib import Path

import numpy as np

from devices.files.channels import channel_of
from devices.files.recording import Blocks, FileRecording, Track, no_samples
from streamer.streams import Source


def open_text(path: Path, source: Source) -> FileRecording:
    """Columns of numbers, under an optional row of names."""
    lines = [x for x in path.read_text("utf-8-sig", "replace").splitlines() if x.strip() and x[0] != "#"]
    if len(lines) < 2:
        raise no_samples(path)
    separator = "," if "," in lines[-1] else None
    names = lines.pop(0).split(separator) if lines[0].lstrip('"')[0].isalpha() else []
    try:
        values = np.loadtxt(lines, delimiter=separator, ndmin=2)
    except ValueError:
        raise no_samples(path) from None
    channels = [channel_of(name.strip('"')) for name in names or [""] * values.shape[1]]
    rate = None
    if values.shape[1] > 1 and (np.diff(values[:, 0]) > 0).all():
        rate = round((len(values) - 1) / (values[-1, 0] - values[0, 0]), 3)
        values, channels = values[:, 1:], channels[1:]

    def blocks() -> Blocks:
        for index in range(0, len(values), 4096):
            yield index, values[index : index + 4096]

    return FileRecording(path, source, [Track(rate, channels, blocks, len(values))])
