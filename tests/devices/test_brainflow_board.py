"""BrainFlow as a source, on its synthetic board."""

import sys
from types import SimpleNamespace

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


@pytest.mark.parametrize(
    ("board", "preset", "kind", "sent", "unit", "value"),
    [
        ("ANT_NEURO_EE_410_BOARD", 0, "emg", 0.002, "mV", 2),
        ("ANT_NEURO_EE_411_BOARD", 0, "eeg", 0.002, "mV", 2),
        ("EXPLORE_8_CHAN_BOARD", 0, "emg", 2000, "mV", 2),
        ("EXPLORE_8_CHAN_BOARD", 1, "accel", 1000, "g", 1),
        ("GFORCE_PRO_BOARD", 0, "emg", 120, "", 120),
    ],
)
def test_each_board_has_its_own_units(driver, board, preset, kind, sent, unit, value):
    description = board_shim.BoardShim.get_board_descr(board_shim.BoardIds[board], preset)
    driver.data[preset] = np.zeros((description["num_rows"], 3))
    driver.data[preset][description[f"{kind}_channels"][0]] = sent
    with Listener(f"brainflow:{board}") as listener:
        listener.until(lambda: listener.chunks)
    assert listener.streams[preset].channels[0].unit == unit
    assert listener.chunks[0].samples[:, 0] == pytest.approx([value] * 3)


@pytest.fixture
def driver(monkeypatch):
    """BrainFlow with its own descriptions, but no hardware. As ANT's driver does, it takes certain rates."""
    state = SimpleNamespace(data={}, calls=[])

    def configure(shim, text):
        if text != "sampling_rate:500":
            raise board_shim.BrainFlowError("unable to config board", 13)
        state.calls.append(text)
        if "start_stream" in state.calls:  # as Mentalab's does, after it has sent the command
            raise board_shim.BrainFlowError("unable to config board", 4)

    for name in ("prepare_session", "start_stream", "release_session"):
        monkeypatch.setattr(board_shim.BoardShim, name, lambda shim, name=name: state.calls.append(name))
    monkeypatch.setattr(board_shim.BoardShim, "config_board", configure)
    monkeypatch.setattr(
        board_shim.BoardShim, "get_board_data", lambda shim, preset: state.data.pop(preset, np.empty((99, 0)))
    )
    return state


@pytest.mark.parametrize(
    ("board", "calls"),
    [
        ("ant_neuro_ee_410", ["sampling_rate:500", "start_stream"]),
        ("explore_8_chan", ["start_stream", "sampling_rate:500"]),
    ],
)
def test_a_rate_is_sent_when_the_board_can_take_it(driver, board, calls):
    with Listener(f"brainflow:{board}", rate=500) as listener:
        assert listener.until(lambda: listener.streams).streams[0].rate == 500
    assert driver.calls[:3] == ["prepare_session", *calls]
    with (
        pytest.raises(UserError, match="cannot sample at 7 Hz"),
        Listener(f"brainflow:{board}", rate=7) as other,
    ):
        other.take(1)


def test_mistakes_name_their_remedy():
    with pytest.raises(UserError, match="Did you mean 'cyton'"):
        Listener("brainflow:cytn")
    with pytest.raises(DeviceLost, match="no serial port"):
        Listener("brainflow:cyton", serial_port="/dev/none")
    with pytest.raises(UserError, match="serial_port"), Listener("brainflow:cyton") as listener:
        listener.take(1)


def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "brainflow", None)
    with pytest.raises(UserError, match=r'pip install .*\[brainflow\]"'):
        Listener("brainflow:synthetic")
