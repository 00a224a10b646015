"""The `[sync]` table of a session file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SyncSettings:
    """Which clock all sources are put on."""

    reference: str | None = None
