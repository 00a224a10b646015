"""A text file, or a section of one, as blocks of whole lines in whatever encoding it was saved."""

import codecs
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Self

from devices.files.table import LOOKS
from streamer.errors import UserError
from streamer.labels import role_of
from streamer.units import is_unit

MAX_LINE = 1 << 20
MAX_SECTIONS = 1000
_BLOCK = 1 << 17
_HEAD, _HEAD_LINES, _MAX_HEAD = 1 << 19, 2000, 1 << 23

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp850", "mac_roman"]


@dataclass(frozen=True)
class TextFile:
    """The bytes of a file from `start` to `end`."""

    path: Path
    encoding: str
    start: int
    end: int
    notes: list[str] = field(default_factory=list)
    """The recording's notes, which all sections share."""

    @classmethod
    def open(cls, path: Path, encoding: str | None) -> Self:
        """A byte-order mark settles the encoding; then comes the user's word, then a guess."""
        with path.open("rb") as file:
            head = file.read(1 << 16)
        mark = next((mark for mark in _MARKS if head.startswith(mark)), b"")
        encoding = _MARKS.get(mark) or (_known(encoding) if encoding else _guessed(head))
        text = head.decode(encoding, "replace").rstrip("\0")
        if len(re.findall(r"[\x00-\x08\x0e-\x19]", text)) > len(text) / 50 or not text:
            raise UserError(
                f"{path.name} is in no format that myostream reads. Export it as delimited text, WAV, "
                "MAT, NPY, NPZ, EDF, BDF, C3D or XDF. If it is text, pass --set encoding=NAME."
            )
        return cls(path, encoding, len(mark), path.stat().st_size)

    def blocks(self) -> Generator[str, None, None]:
        """Whole lines, each of which ends in a line feed."""
        with closing(self._raw()) as blocks:
            for text in blocks:
                if "\r" in text:
                    text = text.replace("\r\n", "\n").replace("\r", "\n")
                yield text if text.endswith("\n") else text + "\n"

    @cached_property
    def head(self) -> tuple[list[str], float]:
        """The first lines, and which share of the whole they are."""
        lines: list[str] = []
        size = 0
        with closing(self._raw()) as blocks:
            for text in blocks:
                if size >= _MAX_HEAD or (size >= _HEAD and len(lines) >= _HEAD_LINES):
                    return lines, min(size / (self.end - self.start), 0.999)
                size += self._size(text)
                lines += text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n").split("\n")
        return lines, 1.0

    def sections(self, opening: str) -> Iterator[Self]:
        """The parts that begin at each line that `opening` matches. This scans the whole file."""
        starts, offset = [self.start], self.start
        with closing(self._raw()) as blocks:
            for text in blocks:
                newline = "\n" if "\n" in text else "\r"
                for match in re.finditer(f"{newline}(?:{opening})", newline + text):
                    starts.append(offset + self._size(text[: match.start()]))
                    if len(starts) > MAX_SECTIONS + 1:
                        raise UserError(
                            f"{self.path.name} has over {MAX_SECTIONS} blocks. Export fewer at a time."
                        )
                offset += self._size(text)
        for start, end in zip(starts, [*starts[1:], self.end], strict=True):
            if end > start:
                yield replace(self, start=start, end=end)

    def looks(self, lines: int) -> Iterator[str]:
        """About so many whole lines from each of `LOOKS` places."""
        head, share = self.head
        size = min(2 * _BLOCK, int((lines + 2) * share * (self.end - self.start) / len(head)))
        for place in range(1, LOOKS + 1):
            # A multiple of four bytes is the start of a character in UTF-16 and -32.
            start = self.start + max(0, (self.end - self.start) * place // LOOKS - size) // 4 * 4
            text = "".join(replace(self, start=start, end=min(start + size, self.end)).blocks())
            yield text[text.find("\n") + 1 : text.rfind("\n", 0, -1) + 1]

    def line_number(self, line: str) -> int:
        """Where this line first stands in the whole file, for a message."""
        number = 1
        with closing(replace(self, start=0).blocks()) as blocks:
            for text in blocks:
                if (at := f"\n{text}".find(f"\n{line}\n")) >= 0:
                    return number + text.count("\n", 0, at)
                number += text.count("\n")
        return 1

    @property
    def _errors(self) -> str:
        """Either way a bad byte keeps its size, so offsets stay right."""
        return "replace" if self.encoding.startswith(("utf-16", "utf-32")) else "surrogateescape"

    def _size(self, text: str) -> int:
        return len(text.encode(self.encoding, self._errors))

    def _raw(self) -> Generator[str, None, None]:
        decoder = codecs.getincrementaldecoder(self.encoding)(self._errors)
        rest, left = "", self.end - self.start
        with self.path.open("rb") as file:
            file.seek(self.start)
            while data := file.read(min(_BLOCK, left)):
                left -= len(data)
                text = rest + decoder.decode(data)
                cut = (text.rfind("\n") + 1) or (text.rfind("\r", 0, -1) + 1)
                text, rest = text[:cut], text[cut:].rstrip("\0") if text.endswith("\0" * 8) else text[cut:]
                if len(rest) > MAX_LINE:
                    raise UserError(
                        f"{self.path.name} has a line of over {MAX_LINE:,} characters, which is the limit. "
                        "Save it with one sample in each row."
                    )
                if text:
                    yield text
        if rest:
            yield rest


def _known(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name
        if len(b"1234".decode(name, "replace")) and name not in ("idna", "punycode", "utf-7"):
            return {"utf-8-sig": "utf-8", "utf-16": "utf-16-le", "utf-32": "utf-32-le"}.get(name, name)
    except (LookupError, ValueError):
        pass
    raise UserError(f"{encoding!r} is no text encoding. Try --set encoding=utf-8, utf-16, cp1252 or cp1251.")


def _guessed(head: bytes) -> str:
    even, odd = head[:2000:2].count(0), head[1:2000:2].count(0)
    if max(even, odd) > len(head[:2000]) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    # A stray byte from a serial line does not undo what the sound sequences show.
    if 2 * text.count("\ufffd") <= len(re.findall(r"[\x80-\ufffc]", text)):
        return "utf-8"
    return _code_page(b"\n".join(line for line in head.splitlines() if not line.isascii())[:4096])


def _code_page(text: bytes) -> str:
    """The one in which the words read best. Only names and units depend on it; digits are the same in all."""

    def score(encoding: str) -> float:
        decoded = text.decode(encoding, "replace")
        words = [word for word in re.findall(r"[^\s,;|\"'()\[\]_:]+", decoded) if not word.isascii()]
        known = sum(
            bool(role_of(word)) or (is_unit(word) and bool(re.match("[µμ°мсН]|m/s²", word))) for word in words
        )
        # Wrong pages give symbols inside words, capitals after small letters, or one word in two scripts.
        odd = sum(
            not word.isalnum() or not (word[1:].islower() or word[1:] == word[1:].upper()) for word in words
        )
        mixed = len(re.findall(r"[a-z][\u0370-\uffff]|[\u0400-\uffff][a-z]|[\xc0-\u024f]{3}", decoded))
        return 3 * known - odd - mixed - 3 * decoded.count("\ufffd")

    return max(_CODE_PAGES, key=score)
