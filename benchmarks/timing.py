"""Fair timing on a noisy machine, and tables to report it in."""

import time
from collections.abc import Callable, Iterable, Sequence


def race(runners: dict[str, Callable[[], object]], rounds: int = 9) -> dict[str, float]:
    """Each runner's best seconds, warm. They take turns, so that all meet the same noise."""
    best = dict.fromkeys(runners, float("inf"))
    for run in runners.values():
        run()
    for _ in range(rounds):
        for name, run in runners.items():
            best[name] = min(best[name], seconds(run))
    return best


def seconds(run: Callable[[], object]) -> float:
    began = time.perf_counter()
    run()
    return time.perf_counter() - began


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown."""
    for cells in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    print()
