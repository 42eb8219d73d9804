"""`diagnose`: ArviZ's diagnostics for a set of draws, and a verdict in words."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmc_qn.core import reports
from mcmc_qn.core.arrays import Floats
from mcmc_qn.core.errors import InputError
from mcmc_qn.core.result import Result, approximation
from mcmc_qn.core.tables import Report, Table
from mcmc_qn.files.netcdf import jobs_of
from mcmc_qn.stats import convergence

# The thresholds that Vehtari et al. (2021) advise.
_MOST_R_HAT, _LEAST_ESS = 1.01, 400
# Below this, half a chain has no autocorrelation to speak of.
_FEWEST_DRAWS = 8
# Each costs ArviZ some milliseconds.
_MOST_VARIABLES = 1024
_STATISTICS = {
    "r_hat": convergence.r_hat,
    "ess_bulk": convergence.bulk_ess,
    "ess_tail": convergence.tail_ess,
    "mcse": convergence.mcse,
}
# Short runs flatter the ESS, so the advice has a margin.
_MARGIN = 1.2


@dataclass(frozen=True, eq=False, repr=False)
class _Diagnosis(Result):
    """A result whose table has a row for each variable."""

    def table(self, *, detail: bool = False) -> Report:
        elements = reports.shown_elements(self["sd"].value, detail)
        layouts = {
            "mean": ".5g",
            "sd": ".4g",
            "r_hat": ".3f",
            "ess_bulk": ".0f",
            "ess_tail": ".0f",
            "mcse": ".2g",
        }

        def cell(name: str, index: tuple[int, ...]) -> str:
            value = self[name].value[index]
            return "not defined" if math.isnan(value) else format(value, layouts[name])

        rows = [
            (reports.element_label(self["sd"], i), *(cell(name, i) for name in layouts)) for i in elements
        ]
        cut = reports.cut_notice(["sd"] if len(elements) < self["sd"].value.size else [])
        title = f"{self.model} by {self.method}, {self.draws:,} draws, seed {self.seed}"
        return Report(
            [[title], Table(("jobs", *layouts), rows), [*cut, self.details["verdict"], *self.notes]]
        )


def diagnose(data: Any) -> Result:
    """Rank R-hat, bulk and tail ESS and MCSE for every element of `jobs`; NaN where one is not defined.

    `data` is what `sample` returned, or what `arviz.from_netcdf` read. `converged` holds the verdict,
    `details["verdict"]` says it in words, and `details["more_draws"]` is how many more each chain needs.
    """
    started, variable = time.perf_counter(), jobs_of(data)
    if variable is None:
        raise InputError(f"Expected draws from `sample`, not a {type(data).__name__}.")
    chains, draws, *shape = variable.shape
    jobs = variable.values.reshape(chains, draws, -1)
    columns = {name: np.full(jobs.shape[2], np.nan) for name in ("mean", "sd", *_STATISTICS)}
    for position in range(jobs.shape[2]):  # one at a time, so that no copy of the whole is made
        columns["mean"][position], columns["sd"][position] = (
            jobs[..., position].mean(),
            jobs[..., position].std(),
        )
    varying = np.argsort(-columns["sd"], kind="stable")[: np.count_nonzero(columns["sd"])]
    for position in varying[:_MOST_VARIABLES] if draws >= _FEWEST_DRAWS else ():
        for name, statistic in _STATISTICS.items():
            columns[name][position] = statistic(jobs[..., position])
    judged = {name: column[varying[:_MOST_VARIABLES]] for name, column in columns.items()}
    enough, more, verdict = _verdict(judged, chains, draws)
    notes = []
    if 0 < varying.size < jobs.shape[2]:
        notes.append(
            f"Constant in these draws, and so not judged: {jobs.shape[2] - varying.size:,} of the variables."
        )
    if varying.size > _MOST_VARIABLES:
        notes.append(f"Only the {_MOST_VARIABLES:,} variables that vary most were diagnosed.")
    labels = {axis: variable[axis].values for axis in variable.dims[2:]}
    attrs = data.posterior.attrs
    return _Diagnosis(
        {name: approximation(column.reshape(shape), labels) for name, column in columns.items()},
        model=attrs.get("model", ""),
        method=attrs.get("method", ""),
        seed=int(attrs["seed"]) if "seed" in attrs else None,
        converged=enough,
        draws=chains * draws,
        seconds=time.perf_counter() - started,
        notes=notes,
        details={"verdict": verdict, "more_draws": more},
    )


def _verdict(judged: dict[str, Floats], chains: int, draws: int) -> tuple[bool, int | None, str]:
    """Whether the draws suffice, how many more each chain needs, and both in words."""
    if draws < _FEWEST_DRAWS:
        more = max(math.ceil(_LEAST_ESS / chains), _FEWEST_DRAWS) - draws
        return False, more, f"Not defined: too few draws to judge. Take at least {more:,} more a chain."
    if not judged["sd"].size:
        return (
            False,
            None,
            "Not defined: every draw is the same. Either there is one state, or no chain moved.",
        )
    r_hats, sizes = judged["r_hat"], np.r_[judged["ess_bulk"], judged["ess_tail"]]
    if np.isnan(sizes).all() or (chains > 1 and not np.all(r_hats < 100)):
        return (
            False,
            9 * draws,
            f"Too short: some chains have not moved. Try {9 * draws:,} more draws a chain.",
        )
    ess, r_hat = np.nanmin(sizes), r_hats.max() if chains > 1 else 1.0
    # Both the ESS and 1 / (R-hat^2 - 1) grow in proportion to the length of the chains.
    factor = max(_LEAST_ESS / ess, (r_hat**2 - 1) / (_MOST_R_HAT**2 - 1))
    figures = f"the least ESS is {ess:,.0f} (wanted: {_LEAST_ESS}), and " + (
        f"the largest R-hat is {r_hat:.3f} (wanted: {_MOST_R_HAT})."
        if chains > 1
        else "R-hat is not defined for one chain."
    )
    if factor > 1:
        wanted = _MARGIN * factor * draws - draws
        more = int(float(f"{math.ceil(wanted):.2g}"))
        return False, more, f"Too short: {figures} Take about {more:,} more draws a chain."
    if chains == 1:
        return False, 0, f"Not fully judged: {figures} Run four chains."
    return True, 0, f"Enough draws: {figures}"
