"""Troublemakers. Each is a generator that does something and then yields the seconds until its next step."""

import random
import signal
import time
from collections import Counter
from collections.abc import Callable, Generator, Mapping
from functools import partial

import psutil

from benchmarks.peers.processes import PATIENCE, Child, myostream
from benchmarks.soaking.senders import Sender

Steps = Generator[float, None, None]


def trouble_device(sender: Sender, samples: Callable[[], int], seconds: float, done: Counter[str]) -> Steps:
    """Damage its data some times, then unplug it, and again. It ends running, and then falls silent.

    `samples` gives how many the daemon has had of it.
    """
    yield from _until_it_runs(sender, samples)
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        for _ in range(random.randint(8, 20)):
            if time.monotonic() >= end:
                break
            done[sender.damage()] += 1
            yield random.uniform(0.5, 1.5)
        else:
            sender.unplug()
            done["unplugged devices"] += 1
            yield random.uniform(0.3, 6)
            sender.plug()
            yield from _until_it_runs(sender, samples)
    sender.hush()
    yield 2.0


def _until_it_runs(sender: Sender, samples: Callable[[], int]) -> Steps:
    wanted = samples() + 2 * sender.truth.rate
    yield from _until(lambda: samples() >= wanted, f"{sender.truth.name} is plugged in, but is not read")


def _until(condition: Callable[[], bool], failure: str) -> Steps:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(failure)
        yield 0.25


def _is_connected(client: Child) -> bool:
    client.check()
    process = psutil.Process(client.process.pid)
    return any(link.raddr for each in (process, *process.children()) for link in each.net_connections("tcp"))


def trouble_client(name: str, words: list[str], env: Mapping[str, str], done: Counter[str]) -> Steps:
    """Start a client, suspend it, let it go on or not, and kill it, for ever. It must not end by itself."""
    while True:
        with myostream(*words, env=env) as client:
            yield from _until(partial(_is_connected, client), f"a {name} does not connect")
            yield random.uniform(3, 10)
            client.send(signal.SIGSTOP)
            done[f"suspended {name}s"] += 1
            yield random.uniform(1, 20)
            if random.random() < 0.7:
                client.send(signal.SIGCONT)
                yield random.uniform(1, 5)
            client.check()
        done[f"killed {name}s"] += 1
