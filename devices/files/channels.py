"""The old place of `streamer.labels`, until every reader imports that."""

from streamer.labels import channel_of, decode_label, role_of, unique_names

__all__ = ["channel_of", "decode_label", "role_of", "unique_names"]
