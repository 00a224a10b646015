"""The threads that read devices and replay recordings, and send what they get to the node."""
