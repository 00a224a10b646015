"""Flags of `align` that belong to one file or stream: `NAME=VALUE`, or a bare value for all."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from streamer.errors import UserError, suggest


@dataclass
class Choice:
    """What one flag was given."""

    flag: str
    named: dict[str, str] = field(default_factory=dict)
    bare: list[str] = field(default_factory=list)

    @classmethod
    def parse(cls, flag: str, words: Iterable[str] | None) -> "Choice":
        """From the flag's values as they were typed."""
        choice = cls(flag)
        for word in words or ():
            name, equals, value = (part.strip() for part in word.rpartition("="))
            if not value or (equals and not name):
                raise UserError(f"{flag} {word!r} is incomplete. Write VALUE or NAME=VALUE.")
            if not equals:
                choice.bare.append(value)
            elif choice.named.setdefault(name, value) != value:
                raise UserError(f"{flag} is given twice for {name}. Keep one.")
        return choice

    def own(self, names: Iterable[str]) -> str | None:
        """The value that was given under one of these names."""
        return next((self.named[name] for name in names if name in self.named), None)

    def shared(self, position: int, files: int) -> str | None:
        """The bare value for the file at a position: the only one, or its own if each file has one."""
        if len(self.bare) not in (0, 1, files):
            raise UserError(
                f"{self.flag} has {len(self.bare)} values for {files} files. Give one for all, one for each, "
                f"or name the file: {self.flag} NAME=VALUE."
            )
        return self.bare[position % len(self.bare)] if self.bare else None

    def check_names(self, known: Sequence[str], shown: Sequence[str]) -> None:
        """Refuse a name that belongs to nothing."""
        for name in self.named:
            if name not in known:
                raise UserError(
                    f"{self.flag} names {name!r}, which is not among the inputs. {suggest(name, shown)}"
                )

    def number(self, text: str | None) -> float | None:
        """One of its values as a number."""
        try:
            if text is None or (math.isfinite(value := float(text)) and abs(value) < 1e10):
                return None if text is None else value
        except ValueError:
            pass
        raise UserError(f"{self.flag} cannot be {text!r}. Give a number, such as {self.flag} arm=2.5.")


@dataclass(frozen=True)
class Choices:
    """All such flags."""

    sync: Choice
    emg: Choice
    rate: Choice
    near: Choice
    ride: Choice
    offset: Choice
    keys: Sequence[str] = ()
    """`--set`: `KEY=VALUE` or `NAME.KEY=VALUE`."""
