"""How reading grows with the classes, and what a refusal costs."""

import functools
import tempfile
import time
from pathlib import Path

import openpyxl

import mcmc_qn
from experiments import oversized
from experiments.timing import in_fresh_process, markdown_table, race

_SIZES = (10_000, 100_000)


def write_classes(folder: Path, classes: int, suffix: str) -> Path:
    path = folder / f"{classes}.{suffix}"
    rows = [(f"class {j}", 1 + j % 7, 10 + j / 16, 0.001 * (1 + j % 13)) for j in range(classes)]
    header = ("name", "users", "think_time", "service_time")
    if suffix == "csv":
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in [header, *rows]))
    elif suffix == "xlsx":
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in [header, *rows]:
            sheet.append(row)
        book.save(path)
    else:
        names, *columns = zip(*rows, strict=True)
        mcmc_qn.save(mcmc_qn.ClientServer(*columns, names=names), path)
    return path


def _growth(folder: Path) -> str:
    rows = []
    for suffix in ("toml", "json", "csv", "xlsx"):
        readers = {str(n): functools.partial(mcmc_qn.load, write_classes(folder, n, suffix)) for n in _SIZES}
        small, large = (seconds for seconds, _ in race(readers, rounds=1).values())
        rows.append((suffix, small, large, large / small))
    header = ("format", *(f"{n:,} classes (s)" for n in _SIZES), "ratio")
    return markdown_table("Reading a client-server model", header, rows)


def _seconds_to_refuse(path: Path) -> float:
    started = time.perf_counter()
    try:
        mcmc_qn.load(path)
    except mcmc_qn.RefusedError:
        return time.perf_counter() - started
    raise AssertionError(f"{path.name} was not refused")


def _refusals(folder: Path) -> str:
    costs = {}
    for name in oversized.FILES:
        (folder / name).write_bytes(oversized.content(name))
        costs[name] = in_fresh_process(_seconds_to_refuse, folder / name)
        (folder / name).unlink()
    worst = {"slowest": max(costs, key=costs.get), "largest": max(costs, key=lambda name: costs[name][1])}
    rows = [(which, name, *costs[name]) for which, name in worst.items()]
    title = f"Refusing {len(costs)} files past the limits (experiments/oversized.py)"
    return markdown_table(title, ("refusal", "file", "seconds", "peak MB"), rows)


def run() -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        return [_growth(Path(folder)), _refusals(Path(folder))]
