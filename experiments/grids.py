"""What the studies share: a sweep that starts afresh, and variants of the reference models."""

import tempfile
from typing import Any

import pandas as pd

import mcmc_qn
from experiments.timing import case
from mcmc_qn.commands.documents import from_document, to_document


def swept(command: str, grid: dict[str, Any], *, replications: int = 1, **options: Any) -> pd.DataFrame:
    """In a folder that is thrown away, since a kept one would hand back the results of older code."""
    plan = {"command": command, "seed": 1, "replications": replications, "options": options, "grid": grid}
    with tempfile.TemporaryDirectory() as folder:
        rows = mcmc_qn.sweep(plan, folder)
    failed = rows[rows["status"] == "failed"]
    if len(failed):
        raise RuntimeError(f"A point failed: {failed.iloc[0].to_dict()}")
    return rows


def varied(name: str, **changes: Any) -> Any:
    return from_document(to_document(case(name)) | changes)
