"""One clock for every device, from a two-level signal that all of them record."""
