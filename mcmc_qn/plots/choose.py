"""`plot`: the right figure for whatever a command returned."""

import os
from typing import Any

from matplotlib.figure import Figure

from mcmc_qn.plots import canvas, measures


def plot(outcome: Any, path: str | os.PathLike[str] | None = None) -> Figure:
    """The figure that `--plot` draws, for a result or for draws. With a path, it is saved there too."""
    figure = measures.draw(outcome)
    if path is not None:
        canvas.save(figure, path)
    return figure
