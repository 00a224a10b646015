"""The vendors' own drivers must read from the emulators what we do."""

import os

import numpy as np
import pytest

from tests.devices.listening import Listener
from tests.devices.serial import boards
from tests.devices.serial.emulator import Emulator
from tests.devices.serial.test_decoders import decode


def recorded(emulator):
    """The frames that it sends from now on."""
    frames = []
    emulator.damage = lambda n, frame: frames.append(frame) or frame
    return frames


@pytest.mark.parametrize("ports", [[0, 1, 2, 3, 4, 5], [1, 2, 4]])
def test_the_bitalino_package_reads_what_we_read(tmp_path, ports):
    bitalino = pytest.importorskip("bitalino")
    with Emulator(boards.Bitalino(), tmp_path / "port") as emulator:
        frames = recorded(emulator)
        peer = bitalino.BITalino(os.path.realpath(emulator.path), timeout=20)
        peer.start(1000, ports)
        theirs = peer.read(200)
        peer.stop()
        peer.close()
    indices, ours, _ = decode(b"".join(frames[:200]), "bitalino", channels=[port + 1 for port in ports])
    steps = np.array([1024] * 4 + [64] * 2)[: len(ports)]
    np.testing.assert_allclose(ours[:, :-4], (theirs[:, 5:] / steps - 0.5) * 3300 / 1009, atol=1e-12)
    np.testing.assert_array_equal(ours[:, -4:], theirs[:, 1:5])
    np.testing.assert_array_equal(indices % 16, theirs[:, 0])


def test_brainflows_cyton_driver_reads_what_we_read(tmp_path):
    pytest.importorskip("brainflow")
    with Emulator(boards.Cyton(), tmp_path / "port") as emulator:
        frames = recorded(emulator)
        with Listener("brainflow:cyton", serial_port=os.path.realpath(emulator.path)) as peer:
            peer.take(20)
            emulator.damage = lambda n, frame: b"" if n % 50 in (3, 4) else frames.append(frame) or frame
            peer.take(130)
    indices, ours, _ = decode(b"".join(frames), "cyton")
    assert peer.indices[-1] >= peer.count
    np.testing.assert_array_equal(peer.indices, indices[: peer.count])
    np.testing.assert_allclose(peer.samples[:, :8], ours[: peer.count, :8], rtol=1e-6)
    np.testing.assert_allclose(peer.samples[10:, 8:11], ours[10 : peer.count, 8:], rtol=1e-6)
