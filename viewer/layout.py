"""What the viewer remembers from one run to the next."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta
from PySide6.QtCore import QIODevice, QSaveFile, QStandardPaths

from viewer import View

Percent = Annotated[int, Meta(ge=5, le=100)]


class Layout(msgspec.Struct):
    """Format 1 of `viewer.json`."""

    version: Literal[1] = 1
    view: View = "signals"
    dark: bool = True
    seconds: Annotated[float, Meta(ge=0.05, le=60)] = 10.0
    hidden: set[str] = set()
    """Channels, as `STREAM/CHANNEL`."""
    chosen: str = ""
    target: tuple[Percent, Percent] = (40, 60)
    chooser: bool = False
    """Whether the list of channels is open."""
    geometry: bytes = b""
    splitter: bytes = b""


def layout_path() -> Path:
    """In the user's folder for settings."""
    folder = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.GenericConfigLocation)
    return Path(folder) / "myostream" / "viewer.json"


def load_layout(path: Path) -> Layout:
    """The defaults, if there is no file or it cannot be used."""
    try:
        with path.open("rb") as file:
            return msgspec.json.decode(file.read(2**22), type=Layout)
    except FileNotFoundError:
        return Layout()
    except (OSError, ValueError, RecursionError) as error:
        print(f"myostream: the default layout is used, as {path} cannot be read: {error}", file=sys.stderr)
        return Layout()


def save_layout(layout: Layout, path: Path) -> None:
    """Replace the file in one step, since several viewers may close at once."""
    file = QSaveFile(str(path))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if not file.open(QIODevice.OpenModeFlag.WriteOnly):
            raise OSError(file.errorString())
        file.write(msgspec.json.encode(layout))
        if not file.commit():
            raise OSError(file.errorString())
    except OSError as error:
        print(f"myostream: the layout was not saved to {path}: {error}", file=sys.stderr)
