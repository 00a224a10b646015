"""Offline commands run in this process, which saves each test their start-up."""

import csv
import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from unittest.mock import patch

import numpy as np
import pytest

from streamer.cli.main import main


def job(*arguments, code=0):
    """The stdout and stderr of a command that must exit with `code`."""
    out, err = io.StringIO(), io.StringIO()
    words = ["myostream", *map(str, arguments)]
    with (
        patch.object(sys, "argv", words),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as stopped,
    ):
        main()
    assert stopped.value.code == code, err.getvalue()
    return out.getvalue(), err.getvalue()


def result(*arguments):
    """What `--json` gives."""
    return json.loads(job(*arguments, "--json")[0], parse_constant=pytest.fail)


def refused(*arguments):
    """The message of a command that must exit 2 with no data."""
    out, err = job(*arguments, code=2)
    assert out == ""
    return err


def save(path, rate, **columns):
    """A CSV file with a time column."""
    table = np.column_stack(list(columns.values()))
    table = np.column_stack([np.arange(len(table)) / rate, table])
    np.savetxt(path, table, "%.12g", ",", header=",".join(["time", *columns]), comments="", encoding="utf-8")
    return path


def read_rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
