"""A benchmark's result, and how it is timed and printed."""

import statistics
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One measure beside its target. `met` is None where there is no target."""

    measure: str
    result: str
    target: str = ""
    met: bool | None = None


def side_by_side(*calls: Callable[[], object], repeat: int = 100, rounds: int = 15) -> list[float]:
    """Median seconds per call of each. They take turns, so that all meet the same load."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds):
        for call, taken in zip(calls, times, strict=True):
            start = time.perf_counter()
            for _ in range(repeat):
                call()
            taken.append((time.perf_counter() - start) / repeat)
    return [statistics.median(taken) for taken in times]


def print_rows(rows: Iterable[Row]) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    print("| Measure | Result | Target | Met |\n|---|---|---|---|")
    for row in rows:
        met = {True: "yes", False: "**no**", None: ""}[row.met]
        print(f"| {row.measure} | {row.result} | {row.target} | {met} |", flush=True)
