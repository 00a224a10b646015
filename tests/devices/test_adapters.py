"""The adapter in the docs, installed as a third party would."""

import os
import re
import socket
import struct
import subprocess
import sys
from pathlib import Path

from tests.running import Daemon, wait_for

PAGE = Path(__file__).parents[2] / "docs" / "adapters.md"


def test_the_documented_adapter_installs_and_runs(tmp_path):
    (package := tmp_path / "package").mkdir()
    for name, code in re.findall(r"`([\w.]+)`:\n\n```\w+\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL):
        (package / name).write_text(code, "utf-8")
    install = ["install", "-q", "--no-index", "--no-build-isolation", "--target", tmp_path / "site", package]
    subprocess.run(
        [sys.executable, "-m", "pip", "--disable-pip-version-check", *install], check=True, timeout=120
    )

    with socket.socket(type=socket.SOCK_DGRAM) as board:
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            address = probe.getsockname()
        with Daemon(f"udp:{address[1]}", env={**os.environ, "PYTHONPATH": str(tmp_path / "site")}) as daemon:
            raw, numbers, received = daemon.subscribe("udp/raw"), iter(range(500, 10**6, 5)), []
            daemon.until(lambda status: True)

            def send_and_receive():
                board.sendto(struct.pack("<I2h", next(numbers), 1500, -250), address)
                received.extend(filter(None, [raw.receive(0.05)]))
                return len(received) > 3

            wait_for(send_and_receive)
    assert received[-1].data.tolist() == [[1.5], [-0.25]]
    assert received[-1].missed == 3
