"""Session files: TOML, as any editor saves it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from streamer.errors import UserError

VERSION = 1
_MAX_BYTES = 2**20
_BACKSLASH = (
    "In TOML, a backslash between double quotes begins an escape. Put a Windows path between single "
    "quotes, as in 'C:\\data\\trial.wav', or write it with forward slashes."
)


def read_session_file(path: Path) -> dict[str, Any]:
    """The tables and keys of a session file."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. `myostream init` writes one.") from None
    if len(content) > _MAX_BYTES:
        raise UserError(f"{path} is larger than 1 MiB, which no session file is. Check the path.")
    text = _decode(content).replace("\r\n", "\n").replace("\r", "\n")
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


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    if b"\x00" in content[:2]:
        return content.decode("utf-16-le" if content[0] else "utf-16-be", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        import locale

        # Notepad's "ANSI" is the code page of the machine.
        local = locale.getencoding()
        return content.decode(local if local.startswith("cp") else "cp1252", errors="replace")


def _check_paths(path: Path, document: dict[str, Any]) -> None:
    """`"data\\trial.wav"` is valid TOML, for a name with a tab in it."""
    sources = document.get("source")
    tables = [t for t in sources.values() if isinstance(t, dict)] if isinstance(sources, dict) else []
    for value in [*document.values(), *(table.get("from") for table in tables)]:
        if isinstance(value, str) and re.search(r"[\x00-\x1f]", value):
            raise UserError(f"{path}: {value!r} holds a control character. {_BACKSLASH}")
