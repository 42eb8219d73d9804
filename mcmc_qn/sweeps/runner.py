"""`sweep`: run the points of a plan that its folder does not hold yet."""

import contextlib
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcmc_qn.commands.reading import Hints
from mcmc_qn.core.errors import InputError, printable
from mcmc_qn.files.text import as_path
from mcmc_qn.runtime.attendance import with_progress
from mcmc_qn.runtime.parallel import Run, log
from mcmc_qn.sweeps import dispatch, folder, rows
from mcmc_qn.sweeps.journal import Journal
from mcmc_qn.sweeps.plan import Plan
from mcmc_qn.sweeps.plan_files import read_plan
from mcmc_qn.sweeps.summary import Summary, summarise

if TYPE_CHECKING:
    import pandas as pd

# While a sweep runs, results.csv is written afresh this often, but for at most this share of the time.
_REFRESH_SECONDS, _REFRESH_SHARE = 30.0, 0.02


@with_progress
def sweep(
    plan: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> "pd.DataFrame":
    """Run one command over a grid, and return the rows of `out`/results.csv.

    Each point is saved as it finishes, so the same call goes on from where an earlier one stopped. A point
    that cannot be run gets a row with the status "failed" and its reason.

    Args:
        plan: A TOML, JSON or JMVA file, or a dict with the same keys. In a dict, `model` may be a model,
            and the grid key `model` may be a dict from name to model.
        out: The sweep's folder.
        workers: How many points run at once. By default, one for each core.
        encoding, sheet: As for `load`.
    """
    with swept(read_plan(plan, Hints(encoding, sheet)), as_path(out), workers) as (settled, journal, summary):
        for line in summary.caveats():
            log.warning("%s", line)
        return rows.data_frame(settled, journal)


@contextlib.contextmanager
def swept(plan: Plan, out: Path, workers: int | None) -> Iterator[tuple[Plan, Journal, Summary]]:
    """Do the work, and keep the folder locked while the caller reads from it."""
    run = Run(0, workers)
    with folder.opened(out, plan) as (plan, journal):
        earlier = sum(journal.is_settled(point.id) for point in plan.points())
        try:
            _work(plan, journal, out, run, earlier)
        except KeyboardInterrupt:
            rows.write_csv(out / folder.RESULTS, plan, journal)
            raise
        rows.write_csv(out / folder.RESULTS, plan, journal)
        yield plan, journal, summarise(plan, journal, earlier, run.seconds)


def _work(plan: Plan, journal: Journal, out: Path, run: Run, earlier: int) -> None:
    waiting = (point for point in plan.points() if not journal.is_settled(point.id))
    refresh_at = time.monotonic() + _REFRESH_SECONDS
    run.report(earlier / plan.size)
    with contextlib.closing(dispatch.finished(waiting, plan.size - earlier, run)) as lines:
        for count, line in enumerate(lines, earlier + 1):
            with _saving(out):
                journal.append(line)
            run.report(count / plan.size)
            if (started := time.monotonic()) > refresh_at:
                rows.write_csv(out / folder.RESULTS, plan, journal)
                refresh_at = started + max(_REFRESH_SECONDS, (time.monotonic() - started) / _REFRESH_SHARE)
    with _saving(out):
        journal.sync()


@contextlib.contextmanager
def _saving(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{printable(out / folder.JOURNAL)}: cannot be written: {error.strerror or error}. The points "
            "saved so far are kept, and the same command goes on from them."
        ) from None
