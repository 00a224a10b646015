"""The `sim` source."""

from devices.simulator.recording import open_simulator

__all__ = ["open_simulator"]
