"""The keys of an RWQ model, which are the arguments of its constructor."""

from typing import Any

import numpy as np

from mcmc_qn.files.section import Section
from mcmc_qn.systems.rwq.model import Rwq

_REQUIRED = (
    "jobs",
    "cpu_rate",
    "io_rates",
    "request_probability",
    "release_probability",
    "routing_free",
    "routing_holding",
)
KEYS = (*_REQUIRED, "io_names")


def read(document: Section) -> Rwq:
    return Rwq(**{key: document[key] for key in _REQUIRED}, io_names=document.get("io_names"))


def write(model: Rwq) -> dict[str, Any]:
    values = {key: np.asarray(getattr(model, key)).tolist() for key in _REQUIRED}
    return values | {"io_names": list(model.io_names)}
