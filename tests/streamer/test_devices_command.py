"""`myostream devices`, with finders that are made up."""

import importlib.metadata
import sys
from types import SimpleNamespace

from streamer.cli.devices import devices


def test_each_device_has_one_line_and_a_broken_finder_hides_none(monkeypatch, capsys):
    finders = [
        SimpleNamespace(name="broken", load=lambda: 1 / 0),
        SimpleNamespace(name="lsl", load=lambda: lambda: [("lsl:my amp", "two\nlines\x1b")]),
        SimpleNamespace(name="serial", load=lambda: lambda: [("serial:COM3", "Uno")]),
    ]
    monkeypatch.setattr(importlib.metadata, "entry_points", lambda group: finders)
    devices()
    out, err = capsys.readouterr()
    quote = '"' if sys.platform == "win32" else "'"
    assert out.splitlines() == [
        "myostream run serial:COM3   # Uno",
        f"myostream run {quote}lsl:my amp{quote}  # two lines ",
    ]
    assert "cannot look for broken devices" in err
