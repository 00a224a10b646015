"""The daemon: starts the sources, runs the node, serves commands, and ends cleanly."""
