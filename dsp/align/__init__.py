"""Clocks from whole records: by their sync lines, or by their EMG."""
