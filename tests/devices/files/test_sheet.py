"""Spreadsheets, written here as OpenDocument."""

import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from streamer.errors import UserError
from tests.devices.files.reading import noise, opened, read

VALUES = np.where(np.arange(60) % 2, 950, 1.234 + np.arange(60)).round(3)
TRIAL = [["Subject 3"], ["Time (s)", "EMG (µV)"], *zip(np.arange(60) / 500, VALUES, strict=True)]
_KIND = "application/vnd.oasis.opendocument.spreadsheet"


def workbook(path, **sheets):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    def table(name, rows):
        body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
        return f'<table:table table:name="{name}">{body}</table:table>'

    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", _KIND)
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        tables = "".join(table(*sheet) for sheet in sheets.items())
        archive.writestr("content.xml", f"<office:spreadsheet>{tables}</office:spreadsheet>")
    return path


def test_the_sheet_with_the_samples_is_read_and_named(tmp_path):
    path = workbook(tmp_path / "a.bin", About=[["Age", 31]], Trial=TRIAL)
    result = read(path)
    assert (result.rate, result.names, result.units) == (500, ["EMG"], ["µV"])
    assert_array_equal(result.samples[:, 0], VALUES)
    assert "Sheet 'Trial' is read" in opened(path).notes[0]


def test_rival_sheets_name_the_flag_that_picks_one(tmp_path):
    unsplit = [
        ["time;emg"],
        *([f"{row / 100};{value}".replace(".", ",")] for row, value in enumerate(noise(60))),
    ]
    path = workbook(tmp_path / "a.ods", Left=TRIAL, Right=unsplit)
    with pytest.raises(UserError, match=r"'Left', 'Right'.*--set sheet="):
        opened(path)
    assert_array_equal(read(path, sheet="right").samples[:, 0], noise(60))
    with pytest.raises(UserError, match="Did you mean 'Left'"):
        opened(path, sheet="Lefft")


def test_another_document_is_refused(saved):
    with pytest.raises(UserError, match="not a readable spreadsheet"):
        opened(saved(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600)))
