"""Taps that carry results to other software: LSL, OSC and the web."""
