"""Real `myostream` processes for tests, each on a bus of its own."""

import itertools
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack

import pytest

from streamer import NoDaemon, Subscriber, request

COMMAND = [sys.executable, "-m", "streamer"]
DEADLINE = 90.0  # long enough for a first run to compile on a busy machine

# Below the range that the system hands out by itself, and apart from other test processes.
_ports = (20_000 + (os.getpid() * 397 + step) % 4000 * 3 for step in itertools.count())


def free_port():
    """The first of three free ports in a row."""
    for port in itertools.islice(_ports, 1000):
        with ExitStack() as stack:
            try:
                for offset in range(3):
                    stack.enter_context(socket.socket()).bind(("127.0.0.1", port + offset))
            except OSError:
                continue
        return port
    raise TimeoutError("no free port")


def free_bus():
    return f"127.0.0.1:{free_port()}"


def myostream(*arguments, **keys):
    """Run a command to its end. `run` and `demo` get a free bus, unless one is given."""
    words = [str(argument) for argument in arguments]
    if words[0] in ("run", "demo") and "--bus" not in words:
        words += ["--bus", free_bus()]
    return subprocess.run([*COMMAND, *words], capture_output=True, encoding="utf-8", timeout=DEADLINE, **keys)


def printed(*arguments, **keys):
    """The JSON lines of a command that must succeed."""
    result = myostream(*arguments, **keys)
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def refusal(*arguments, **keys):
    """The message of a command that must exit 2, with no traceback and no data."""
    result = myostream(*arguments, **keys)
    assert (result.returncode, result.stdout) == (2, ""), result.stderr
    assert "Traceback" not in result.stderr
    return result.stderr


def wait_for(condition, timeout=DEADLINE):
    """The first true result of `condition`."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return result


def first(subscriber, matches=lambda message: True, timeout=DEADLINE):
    """The next message that matches."""
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline:
        message = subscriber.receive(0.2)
        if message is not None and matches(message):
            return message
    raise TimeoutError("no such message came")


class Daemon:
    """`myostream run ARGUMENTS` in the background, as a context manager."""

    def __init__(self, *arguments, bus=None, command="run", keys=None, prefix=(), **popen):
        self.bus, self._keys, self._answered = bus or free_bus(), keys, False
        self._stack = ExitStack()
        self._out, self._err = map(self._stack.enter_context, map(tempfile.TemporaryFile, ["a+b", "a+b"]))
        words = [*prefix, *COMMAND, command, *map(str, arguments), "--bus", self.bus]
        words += ["--keys", str(keys)] if keys else []
        if sys.platform == "win32":  # so that Ctrl-Break can reach it alone
            popen.setdefault("creationflags", subprocess.CREATE_NEW_PROCESS_GROUP)
        self.process = subprocess.Popen(words, **{"stdout": self._out, "stderr": self._err, **popen})

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self.process:
            self.process.kill()
        self._stack.close()

    @property
    def stdout(self):
        self._out.seek(0)
        return self._out.read().decode()

    @property
    def stderr(self):
        self._err.seek(0)
        return self._err.read().decode()

    def subscribe(self, *topics):
        """A subscriber that closes with the daemon."""
        return self._stack.enter_context(Subscriber(*topics, bus=self.bus, keys=self._keys))

    def request(self, command, **arguments):
        """A command's answer. It waits for a daemon that is still starting."""
        self._answered = self._answered or self.until(lambda status: True)
        return request(command, bus=self.bus, keys=self._keys, timeout=DEADLINE, **arguments)

    def until(self, condition):
        """The first answer to `status` for which `condition` holds."""

        def check():
            assert self.process.poll() is None, self.stderr
            try:
                status = request("status", bus=self.bus, keys=self._keys, timeout=1.0)
            except NoDaemon:
                return None
            return condition(status) and status

        return wait_for(check)

    def wait(self):
        """Its exit code."""
        return self.process.wait(DEADLINE)

    def stop(self, number=signal.SIGINT):
        """Its exit code after a signal."""
        if sys.platform != "win32":
            self.process.send_signal(number)
        else:
            try:
                self.process.send_signal(signal.CTRL_BREAK_EVENT)
            except OSError:
                pytest.skip("needs a console, to send Ctrl-Break")
        return self.wait()
