"""What the benchmarks share: timing in turns, and tables in Markdown."""

import math
import multiprocessing
import re
import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import mcmc_qn

ROOT = Path(__file__).parent.parent
OUT = ROOT / "experiments" / "out"


def case(name: str) -> Any:
    return mcmc_qn.load(ROOT / "tests" / "cases" / f"{name}.toml")


def race(entrants: Mapping[str, Callable[[], Any]], rounds: int = 5) -> dict[str, tuple[float, Any]]:
    """Each entrant's median seconds and last output.

    Entrants take turns, so that the machine's noise falls on all alike. An untimed round compiles first.
    """
    outputs = {name: run() for name, run in entrants.items()}
    seconds: dict[str, list[float]] = {name: [] for name in entrants}
    for _ in range(rounds):
        for name, run in entrants.items():
            started = time.perf_counter()
            outputs[name] = run()
            seconds[name].append(time.perf_counter() - started)
    return {name: (statistics.median(seconds[name]), outputs[name]) for name in entrants}


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """A module-level function's output, and the peak memory in MB of a process that ran only that."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def _with_peak(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    output, status = function(*arguments), Path("/proc/self/status")
    # Linux's getrusage would count the parent's peak too.
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return output, int(peak[1]) / 1000 if peak else math.nan


def markdown_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Floats get three significant digits."""

    def cell(value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        return f"{float(f'{value:.3g}'):,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.3g}"

    lines = [header, ["---"] * len(header), *rows]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(map(cell, line))} |\n" for line in lines)
