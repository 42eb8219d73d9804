"""The keys of a limited processor sharing model."""

import math
from typing import Any

from mcmc_qn.core.errors import ModelError
from mcmc_qn.dynamics.distribution import Distribution, to_table
from mcmc_qn.files.section import Section
from mcmc_qn.systems.lips.model import Lips

_ARRIVAL_KEYS = ("arrivals", "arrival", "interarrival")
KEYS = ("arrival_rate", *_ARRIVAL_KEYS, "limit", "shares", "service")


def read(document: Section) -> Lips:
    spellings = [key for key in _ARRIVAL_KEYS if key in document]
    if len(spellings) > 1:
        raise ModelError(f"The keys {' and '.join(spellings)} mean the same; keep one.")
    return Lips(
        service=document["service"],
        arrival_rate=document.get("arrival_rate"),
        arrivals=document[spellings[0]] if spellings else None,
        limit=document.get("limit"),
        shares=document.get("shares"),
    )


def write(model: Lips) -> dict[str, Any]:
    gaps = model.arrivals
    arrivals: dict[str, Any] = (
        to_table(gaps) if isinstance(gaps, Distribution) else {"C": gaps.C.tolist(), "D": gaps.D.tolist()}
    )
    by_rate = arrivals.keys() == {"distribution", "rate"}
    document: dict[str, Any] = {"arrival_rate": arrivals["rate"]} if by_rate else {"arrivals": arrivals}
    document["limit"] = "inf" if model.limit == math.inf else model.limit  # JSON has no infinity
    if model.shares is not None:
        document["shares"] = [row[:jobs] for jobs, row in enumerate(model.shares.tolist(), 1)]
    return document | {"service": to_table(model.service)}
