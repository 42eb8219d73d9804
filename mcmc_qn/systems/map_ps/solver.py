"""MAP/M/1 processor sharing: the exact solution."""

import math
from collections.abc import Sequence

import numpy as np

from exact import map_ps
from exact.map_ps_tail import RAREST, Sojourn
from exact.qbd import cut_notes
from exact.support import OutOfReachError
from mcmc_qn.core import checks, tails
from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.core.errors import InputError
from mcmc_qn.core.result import Labels, Measure, Result, exact
from mcmc_qn.systems.map_ps.model import MapPs, phases_after_arrival

#: The most work to spend on quantiles and phases that nobody asked for.
_SECONDS_UNASKED = 20.0


def solve(
    model: MapPs,
    *,
    times: Sequence[float] | None = None,
    quantiles: Sequence[float] | None = None,
    found: Sequence[int] | None = None,
    tolerance: float = 1e-10,
    phases: Sequence[int] | None = None,
) -> Result:
    unit = 1 / model.service_rate
    at, levels, counts = (
        tails.tail_times(times, unit),
        tails.quantile_levels(quantiles),
        tails.found_counts(found),
    )
    tolerance = checks.number(tolerance, "tolerance", least=1e-15, below=1, error=InputError)
    queue = map_ps.stationary_queue(model.C * unit, model.D * unit, model.phase_chances)
    # A tighter cut costs only its logarithm, and leaves most of the tolerance for rounding.
    loss, after, notes = (
        min(tolerance / 100, 1e-3 * (1 - levels.max())),
        phases_after_arrival(model, phases),
        [],
    )
    if phases is None and after.size and not _is_quick(queue, counts, after, loss):
        after, notes = (
            after[:0],
            ["The tails by phase are left out, since they are slow here. `phases` asks for them."],
        )
    sojourn = Sojourn(queue, counts, after, loss)

    with np.errstate(over="ignore"):
        enclosures = np.array(sojourn.tails(at / unit))
    by_time = {"time": at.tolist()}
    measures = {
        "mean_jobs": exact(queue.mean_jobs),
        "mean_sojourn": exact(queue.mean_jobs / queue.load * unit),
        "sojourn_tail": _enclosure(enclosures[:, 0], by_time),
    }
    chances = queue.jobs_pmf()
    notes += cut_notes(chances)
    if quantiles is not None or sojourn.reaches(math.inf, 1 - levels.max(), seconds=_SECONDS_UNASKED):
        ends = unit * np.array(sojourn.quantiles(levels))
        measures["sojourn_quantiles"] = _enclosure(ends, {"probability": levels.tolist()})
    else:
        notes.append(
            "sojourn_quantiles is left out: with so long a queue it is slow. `quantiles` asks for it."
        )
    measures["sojourn_variance"] = exact(map_ps.sojourn_variance(queue) * unit**2)
    measures["jobs_pmf"] = exact(chances, {"jobs": range(len(chances))})
    by_found, by_phase, first = {"found": sojourn.found.tolist()}, {"phase": (after + 1).tolist()}, 1
    for name, axes in (("found", by_found), ("phase", by_phase), ("found_and_phase", by_found | by_phase)):
        shape = [len(labels) for labels in axes.values()]
        if size := math.prod(shape):
            ends, first = enclosures[:, first : first + size].reshape(3, *shape, -1), first + size
            measures[f"sojourn_tail_given_{name}"] = _enclosure(ends, axes | by_time)
    if sojourn.found.size < counts.size:
        notes.append(f"sojourn_tail_given_found leaves out numbers found with a chance below {RAREST:g}.")
    if (width := (enclosures[2] - enclosures[1])[sojourn.is_bounded].max()) > tolerance:
        notes.append(f"Rounding widens the enclosure to {width:.2g}, beyond the tolerance of {tolerance:g}.")
    return Result(measures, notes=notes)


def _is_quick(queue: map_ps.Queue, found: Ints, after: Ints, loss: float) -> bool:
    try:
        return Sojourn(queue, found, after, loss).reaches(math.inf, loss, seconds=_SECONDS_UNASKED)
    except OutOfReachError:
        return False


def _enclosure(ends: Floats, labels: Labels) -> Measure:
    """From value, low and high, stacked."""
    return Measure(ends[0], ends[1], ends[2], "exact", labels)
