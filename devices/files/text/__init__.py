"""Delimited text, and the exports of lab software, each known by its header."""

import re
from collections.abc import Callable
from pathlib import Path

from devices.files.options import TextOptions
from devices.files.recording import FileRecording
from devices.files.text import (
    biometrics,
    delsys,
    labchart,
    noraxon,
    openbci,
    opensignals,
    plain,
    vernier,
    vicon,
)
from devices.files.text.export import Export, Found
from devices.files.text.file import TextFile
from streamer.streams import Source

_LAYOUTS: dict[str, Callable[[Export], Found]] = {
    r"^\W*OpenSignals Text File": opensignals.read_opensignals,
    r"^\W*OpenBCI Raw": openbci.read_openbci,
    r'^"?Label: .* Sampling frequency: ': delsys.read_emgworks,
    r"^\W*Application:.*Trigno|^\W*Collection Length": delsys.read_discover,
    r"^\W*type\W.*\btime_units\b.*\bfrequency\b": noraxon.read_noraxon,
    r'(?i)^"?Frame\W+Sub ?Frame\b': vicon.read_vicon,
    r'^"?(Interval|ChannelTitle)=': labchart.read_labchart,
    r"^\W*Vernier Format": vernier.read_vernier,
    r"^\W*Channel \w+: '.*engineering units": biometrics.read_biometrics,
}


def open_text(path: Path, source: Source) -> FileRecording:
    """Read the layout that the first lines show, or else plain columns."""
    options = source.parse_options(TextOptions)
    export = Export(TextFile.open(path, options.encoding), options, source.rate)
    top = [line[:300] for line in export.lines[:200]]
    known = (read for pattern, read in _LAYOUTS.items() if any(map(re.compile(pattern).search, top)))
    return FileRecording(path, source, *next(known, plain.read_plain)(export), export.file.notes)
