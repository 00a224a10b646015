"""BrainFlow as a source, on its synthetic board."""

import sys

import numpy as np
import pytest

from streamer.errors import DeviceLost, UserError
from tests.devices.listening import Listener

board_shim = pytest.importorskip("brainflow.board_shim")


@pytest.mark.parametrize("board", ["synthetic", "SYNTHETIC_BOARD", "-1"])
def test_the_synthetic_board_gives_its_rows_in_millivolts(board, monkeypatch):
    pulled, pull = [], board_shim.BoardShim.get_board_data

    def keeping(shim, preset):
        data = pull(shim, preset=preset)
        pulled.extend([] if preset else [data])
        return data

    monkeypatch.setattr(board_shim.BoardShim, "get_board_data", keeping)
    with Listener(f"brainflow:{board}") as listener:
        listener.take(20)
    assert [(each.name, each.rate) for each in listener.streams] == [
        ("brainflow", 250),
        ("brainflow.auxiliary", 250),
    ]
    assert [(each.unit, each.role) for each in listener.channels[:19]] == [("mV", None)] * 16 + [
        ("g", "accel")
    ] * 3
    rows = np.hstack(pulled)[:, : listener.count]
    np.testing.assert_allclose(listener.samples[:, :16], rows[1:17].T / 1000)
    np.testing.assert_array_equal(listener.samples[:, 16:19], rows[17:20].T)
    np.testing.assert_array_equal(listener.indices, rows[0])


def test_mistakes_name_their_remedy(tmp_path):
    with pytest.raises(UserError, match="Did you mean 'cyton'"):
        Listener("brainflow:cytn")
    with pytest.raises(DeviceLost, match="no serial port"):
        Listener("brainflow:cyton", serial_port=str(tmp_path / "none"))
    with pytest.raises(UserError, match="serial_port"), Listener("brainflow:cyton") as listener:
        listener.take(1)


def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "brainflow", None)
    with pytest.raises(UserError, match=r'pip install "myostream\[brainflow\]"'):
        Listener("brainflow:synthetic")
