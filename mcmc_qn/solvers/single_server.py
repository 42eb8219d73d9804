"""What the solvers of a single open queue share."""

from exact.qbd import MOST_ENTRIES
from mcmc_qn.arrays import Floats
from mcmc_qn.result import Measure, exact


def jobs_pmf(chances: Floats) -> tuple[Measure, list[str]]:
    """The measure, and a note if the list had to stop before the chances became negligible."""
    cut = f"jobs_pmf stops at {len(chances) - 1:,} jobs; more have the chance {1 - chances.sum():.3g}."
    return exact(chances, {"jobs": range(len(chances))}), [cut] if len(chances) == MOST_ENTRIES else []
