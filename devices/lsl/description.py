"""The channels of an LSL stream, from its description."""

from typing import TYPE_CHECKING

from devices.files.channels import role_of, unique_names
from streamer.streams import Channel, Role

if TYPE_CHECKING:
    from pylsl import StreamInfo

_VOLTS = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}
"""MNE-LSL gives a unit as a power of ten."""
_ELECTRICAL = ("emg", "eeg", "exg", "ecg", "eog", "bio")


def channels_of(info: "StreamInfo") -> tuple[Channel, ...]:
    """As many as the stream has, however many its description lists."""
    listed, node = [], info.desc().child("channels").child("channel")
    for number in range(1, info.channel_count() + 1):
        label, unit, kind = (node.child_value(key).strip()[:256] for key in ("label", "unit", "type"))
        if unit in _VOLTS:
            unit = _VOLTS[unit] if (kind or info.type()).casefold() in _ELECTRICAL else ""
        label = label or f"ch{number}"
        listed.append((label, unit, _role(label, unit, kind, info.type())))
        node = node.next_sibling("channel")
    names = unique_names([label for label, _, _ in listed])
    return tuple(Channel(name, unit, role) for name, (_, unit, role) in zip(names, listed, strict=True))


def _role(label: str, unit: str, kind: str, stream_kind: str) -> Role | None:
    """Amplifiers call everything EEG, so that word leaves the role open."""
    named = role_of(label, unit)
    if named == "sync":
        return named
    if kind.casefold() == "stim":
        return "other"
    stated, overall = (None if word.casefold() == "eeg" else role_of(word) for word in (kind, stream_kind))
    if stated is None and named is None and overall == "emg":
        return None if kind else "emg"
    # Senders often copy the stream's type to every channel, and then the label knows better.
    return (named or stated if stated == overall else stated or named) or (None if kind else overall)
