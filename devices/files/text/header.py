"""Names, units and the rate from the lines above plain columns."""

import re
from collections.abc import Sequence

from devices.files.text.cells import BLANK, Dialect, is_comment
from devices.files.text.rows import Body
from streamer.labels import channel_of
from streamer.streams import Channel
from streamer.units import fold, is_unit

_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|abtast(?:rate|frequenz)|(?:de muestreo|d.echantillonnage|de amostragem"
    r"|di campionamento)|\b(?:fs|srate|sfreq)|^\W*(?:rate|frequency|frequenz|frecuencia|frequence))"
    r"[\W_]{0,6}?(?:(k?hz)\W{0,6}?)?(\d[\d.,]*(?:e\+?\d+)?) ?(k?hz)?"
)


def header_channels(above: Sequence[str], body: Body) -> list[Channel]:
    """Channels by the nearest row of names, and a row of units below or above it."""
    units: list[str] = []
    lines = [line for line in above if line.strip(BLANK + ',;|"-=#') and not re.match("```|sep=", line)][-12:]
    for place, line in enumerate(reversed(lines)):
        cells = _header_cells(line, body)
        filled = [cell for cell in cells if cell]
        if numbers_columns(cells):
            break
        if not filled or stated_rate([line]) or all(body.dialect.number(cell) is not None for cell in filled):
            continue
        bare = [cell.strip("()[] ") for cell in cells]
        if not units and place + 1 < len(lines) and _are_units(bare):
            units = [unit if unit != "-" else "" for unit in bare]
        elif len(filled) >= min(2, len(body.numbers)) and (len(cells) >= body.width - 1 or place == 0):
            if body.width == 1 and is_comment(line) and (len(line) > 30 or ":" in line):
                continue
            if len(cells) == body.width - 1 and re.match(r'"1"', body.file.head[0][len(above)]):
                cells = ["row", *cells]  # R writes no name over its row numbers
            if len(set(filled)) < len(filled) and place + 1 < len(lines):
                upper = _header_cells(lines[-place - 2], body)
                if len(upper) == len(cells) and sum(map(bool, upper)) >= len(filled):
                    cells = [f"{first} {second}".strip() for first, second in zip(upper, cells, strict=True)]
            units += [""] * len(cells)
            return [channel_of(cell, unit) for cell, unit in zip(cells, units, strict=False)]
    return [channel_of("", unit) for unit in units]


def stated_rate(lines: Sequence[str]) -> float | None:
    """The rate that a title such as `Sampling rate: 2000 Hz` gives."""
    for line in lines:
        if match := _RATE.search(fold(line[:500])):
            digits = match[2].rstrip(".,")
            kilo = "khz" in (match[1], match[3])
            if not kilo and re.fullmatch(r"[1-9]\d?[.,]000|[1-9]\d?,\d{3}", digits):
                digits = digits.replace(",", "").replace(".", "")
            if rate := Dialect(";").number(digits):
                return rate * (1000 if kilo else 1)
    return None


def numbers_columns(cells: Sequence[str]) -> bool:
    """Whether this is the `0,1,2` that pandas writes over nameless columns."""
    names = list(cells[1:] if cells and not cells[0] else cells)
    return len(cells) >= 3 and names == [str(number) for number in range(len(names))]


def _header_cells(line: str, body: Body) -> list[str]:
    line = line.strip(BLANK.replace("\t", ""))
    if not re.match(r"#[,;\t]", line):
        line = re.sub(r"^(#+|%+|//) *", "", line)
    cells = body.dialect.split(line)
    if body.width == 1:
        # Further names may stand over cells that are still empty. If not, the one name holds a comma.
        lines = body.file.head[0]
        spare = len(body.dialect.split(lines[len(lines) * 3 // 4])) >= len(cells)
        return cells if spare or len([cell for cell in cells if cell]) == 1 else [line]
    choices = [cells]
    if body.dialect.separator == " ":
        choices += [re.split(r"\s{2,}|\t", line), re.split(r"\s+(?![\s(\[])", line)]
    choices += [Dialect(separator).split(line) for separator in "\t;,"]
    exact = next((choice for choice in choices if len(choice) == body.width), None)
    return exact or ([] if body.dialect.separator == " " else cells)


def _are_units(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell and cell != "-"]
    names = any(cell in ("t", "T") for cell in filled) or any(
        re.search(r"\w[ _]*[(\[]", cell) for cell in filled
    )
    return not names and sum(map(is_unit, filled)) > len(filled) / 2
