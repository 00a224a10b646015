"""The keys that settle an ambiguous file: `--set KEY=VALUE`, or keys of the source in a session file."""

from typing import Literal

import msgspec


class NoOptions(msgspec.Struct):
    """For formats that leave nothing open."""


class TimeOptions(msgspec.Struct):
    """For columns, of which one may hold times."""

    time: str | int | None = None
    """The time column, by name or by number from 1, or "none"."""
    time_unit: Literal["s", "ms", "us", "ns", "min"] | None = None


class TextOptions(TimeOptions):
    """For delimited text."""

    encoding: str | None = None
    separator: str | None = None
    """One character, or "tab", "space", "comma" or "semicolon"."""
    decimal: Literal[".", ",", "point", "comma"] | None = None


class ArrayOptions(TimeOptions):
    """For MAT, NPY and NPZ."""

    variable: str | list[str] | None = None
    """The variables or fields to read, such as `trial.emg`, with commas."""
    channels: Literal["columns", "rows"] | None = None
    """How a matrix holds its channels. By default they lie along its shorter side."""
