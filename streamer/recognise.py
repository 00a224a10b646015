"""The streams of a recording with their roles, and what the user should know of how it was read."""

from streamer.roles import assign_roles
from streamer.streams import Recording, Source, Stream


class Described:
    """A recording's streams, the main one first, with a role on every channel."""

    def __init__(self, recording: Recording, source: Source) -> None:
        self.streams: list[Stream] = assign_roles(recording.streams, source)
        self._recording, self._told = recording, set[str]()

    @property
    def notes(self) -> list[str]:
        """What has been guessed, corrected or left out so far."""
        return list(dict.fromkeys(getattr(self._recording, "notes", ())))

    def new_notes(self) -> list[str]:
        """The notes that this has not returned before."""
        new = [note for note in self.notes if note not in self._told]
        self._told.update(new)
        return new
