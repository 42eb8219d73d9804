"""The figure for `sample`: trace, ranks and autocorrelation, and the sampled law of h."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.signal import correlate

from mcmc_qn.core.arrays import Ints
from mcmc_qn.plots import canvas

_VARIABLES, _CHAINS, _TRACE_DRAWS, _RANK_BINS, _LAGS = 3, 4, 200, 10, 50


def draw(variable: Any, attrs: Any) -> Figure:
    """A row for each of the variables that vary most."""
    chains, draws, *shape = variable.shape
    jobs = variable.values.reshape(chains, draws, -1)
    widest = np.argsort(-jobs[:, :10_000].std(axis=(0, 1)), kind="stable")[:_VARIABLES]
    with_level = attrs.get("model") == "client-server" and len(shape) == 1
    title = f"{attrs.get('model')} by {attrs.get('method')}: {chains} chains of {draws:,} draws"
    figure, axes = canvas.panels(3 * widest.size + with_level, title, columns=3, height=2.4)
    for row, position in enumerate(np.sort(widest)):
        index = np.unravel_index(position, shape)
        name = " / ".join(
            str(variable[axis].values[i]) for axis, i in zip(variable.dims[2:], index, strict=True)
        )
        _draw_variable(axes[3 * row : 3 * row + 3], jobs[..., position], canvas.literal(name))
    if with_level:
        levels = jobs.sum(axis=2).ravel()
        axes[-1].hist(levels, canvas.integer_bins(levels, 60), density=True, color="0.6", edgecolor="white")
        axes[-1].set(xlabel="jobs at the server, h", ylabel="share of draws")
        axes[-1].xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=_CHAINS, frameon=False
    )
    return figure


def _draw_variable(row: list[Axes], jobs: Ints, name: str) -> None:
    trace, ranks, memory = row
    draws = jobs.shape[1]
    # Ties are broken at random: ranks of equal integers would otherwise look far from uniform.
    jitter = np.random.default_rng(0).random(jobs.shape)
    places = np.argsort(np.argsort(jobs + jitter, axis=None)).reshape(jobs.shape) / jobs.size
    for chain, style in zip(range(min(len(jobs), _CHAINS)), canvas.styles(), strict=False):
        lines: dict[str, Any] = style | {"marker": "", "linewidth": 0.9}
        trace.plot(jobs[chain, :_TRACE_DRAWS], label=f"chain {chain}", **lines)
        shares = np.histogram(places[chain], _RANK_BINS, (0, 1))[0] / draws
        ranks.plot((np.arange(_RANK_BINS) + 0.5) / _RANK_BINS, shares, **style)
        centred = jobs[chain] - jobs[chain].mean()
        if centred.any():
            products = correlate(centred, centred, method="fft")[draws - 1 : draws + _LAGS]
            memory.plot(products / products[0], **lines)
    if not memory.lines:
        memory.text(0.5, 0.5, "not defined: constant", ha="center", transform=memory.transAxes)
    trace.set(xlabel="draw" + f" (the first {_TRACE_DRAWS})" * (draws > _TRACE_DRAWS), ylabel=f"jobs: {name}")
    trace.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    ranks.axhline(1 / _RANK_BINS, color="0.5", linewidth=0.8, zorder=0)
    ranks.set(xlabel="rank among all chains (flat is good)", ylabel="share of the chain")
    ranks.set_ylim(0, max(ranks.get_ylim()[1], 2 / _RANK_BINS))
    memory.set(xlabel="lag", ylabel="autocorrelation")
