"""Session files: TOML, as any editor saves it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from streamer.errors import UserError
from streamer.text_file import read_text

VERSION = 1
_BACKSLASH = (
    "In TOML, a backslash between double quotes begins an escape. Put a Windows path between single "
    "quotes, as in 'C:\\data\\trial.wav', or write it with forward slashes."
)


def read_session_file(path: Path) -> dict[str, Any]:
    """The tables and keys of a session file."""
    text = read_text(path, "`myostream init` writes one")
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        culprit = text.split("\n")[int(line[1]) - 1] if line else text
        remedy = _BACKSLASH if "\\" in culprit else 'Text goes between straight quotes: key = "value".'
        raise UserError(f"{path} is not valid TOML: {error}. {remedy}") from None
    except RecursionError:
        raise UserError(f"{path} is nested more deeply than any session file. Check the path.") from None
    if document.get("version", VERSION) != VERSION:
        raise UserError(f"{path} has version {document['version']!r}, and this myostream reads 1. Upgrade.")
    _check_paths(path, document)
    return document


def _check_paths(path: Path, document: dict[str, Any]) -> None:
    """`"data\\trial.wav"` is valid TOML, for a name with a tab in it."""
    sources = document.get("source")
    tables = [t for t in sources.values() if isinstance(t, dict)] if isinstance(sources, dict) else []
    for value in [*document.values(), *(table.get("from") for table in tables)]:
        if isinstance(value, str) and re.search(r"[\x00-\x1f]", value):
            raise UserError(f"{path}: {value!r} holds a control character. {_BACKSLASH}")
