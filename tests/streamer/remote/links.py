"""A link between a publisher and a daemon that a test can cut and restore."""

import contextlib
import os
import select
import shutil
import socket
import subprocess
import threading

from tests.running import free_port


class Namespaces:
    """Two network namespaces of our own, joined by a virtual cable that reaches nothing else."""

    def __init__(self):
        self._names = [f"myostream-{os.getpid()}-{end}" for end in "ab"]
        self.daemon_prefix, self.publisher_prefix = (["ip", "netns", "exec", name] for name in self._names)
        self.daemon_bus = self.publisher_bus = "192.0.2.1:5560"
        one, other = self._names
        try:
            for name in self._names:
                self._ip("netns", "add", name)
            self._ip(
                "-n", one, "link", "add", "cable", "type", "veth", "peer", "name", "cable", "netns", other
            )
            for number, name in enumerate(self._names, 1):
                self._ip("-n", name, "address", "add", f"192.0.2.{number}/24", "dev", "cable")
                for device in ("lo", "cable"):
                    self._ip("-n", name, "link", "set", device, "up")
        except subprocess.CalledProcessError:
            self.close()
            raise

    def cut(self):
        self._ip("-n", self._names[0], "link", "set", "cable", "down")

    def restore(self):
        self._ip("-n", self._names[0], "link", "set", "cable", "up")

    def close(self):
        for name in self._names:
            with contextlib.suppress(subprocess.CalledProcessError):
                self._ip("netns", "delete", name)

    def _ip(self, *words):
        subprocess.run(["ip", *words], check=True, capture_output=True, timeout=30)


class Relay:
    """The same on loopback: a relay to the publishers' port that, while cut, swallows every byte."""

    daemon_prefix = publisher_prefix = ()

    def __init__(self):
        self._target, near = free_port(), free_port()
        self.daemon_bus, self.publisher_bus = f"127.0.0.1:{self._target}", f"127.0.0.1:{near}"
        self._listener = socket.create_server(("127.0.0.1", near + 2))
        self._partners, self._is_cut, self._closing = {}, False, False
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def cut(self):
        self._is_cut = True

    def restore(self):
        self._is_cut = False

    def close(self):
        self._closing = True
        self._thread.join(30)
        for end in [self._listener, *self._partners]:
            end.close()

    def _run(self):
        spoilt = set()
        while not self._closing:
            for end in select.select([self._listener, *self._partners], [], [], 0.05)[0]:
                if end is self._listener:
                    self._accept()
                elif end in self._partners:
                    if self._is_cut:
                        spoilt |= {end, self._partners[end]}
                    self._forward(end, end in spoilt)

    def _accept(self):
        near = self._listener.accept()[0]
        try:
            far = socket.create_connection(("127.0.0.1", self._target + 2))
        except OSError:
            near.close()
            return
        self._partners |= {near: far, far: near}

    def _forward(self, end, swallow):
        with contextlib.suppress(OSError):
            if content := end.recv(65536):
                return None if swallow else self._partners[end].sendall(content)
        for side in (end, self._partners[end]):
            del self._partners[side]
            side.close()
        return None


def open_link():
    """Namespaces where we have the rights to make them, else loopback."""
    if shutil.which("ip"):
        with contextlib.suppress(subprocess.CalledProcessError):
            return Namespaces()
    return Relay()
