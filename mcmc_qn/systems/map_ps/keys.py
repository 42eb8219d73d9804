"""The keys of a MAP/M/1 processor sharing model."""

from collections.abc import Callable
from typing import Any

from mcmc_qn.core.errors import ModelError
from mcmc_qn.files.section import Section
from mcmc_qn.systems.map_ps.model import MapPs

#: The ways to give the arrivals.
_WAYS: dict[tuple[str, ...], Callable[..., MapPs]] = {
    ("C", "D"): MapPs,
    ("arrival_rate",): MapPs.poisson,
    ("arrival_rates", "switching"): MapPs.mmpp,
    ("arrivals",): MapPs.renewal,
}
KEYS = ("service_rate", *(key for keys in _WAYS for key in keys))


def read(document: Section) -> MapPs:
    used = [keys for keys in _WAYS if any(key in document for key in keys)]
    if len(used) != 1:
        given = ", ".join(key for keys in used for key in keys if key in document) or "none of them"
        ways = "; ".join(" and ".join(keys) for keys in _WAYS)
        raise ModelError(f"The arrivals must be given in exactly one way ({ways}); the model has {given}.")
    return _WAYS[used[0]](*(document[key] for key in used[0]), document["service_rate"])


def write(model: MapPs) -> dict[str, Any]:
    return {"service_rate": model.service_rate, "C": model.C.tolist(), "D": model.D.tolist()}
