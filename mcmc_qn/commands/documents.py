"""Between a model and its document: the plain tables and lists that TOML and JSON both hold."""

from collections.abc import Mapping
from typing import Any

from mcmc_qn.core import checks
from mcmc_qn.core.errors import ModelError, nearest, shown
from mcmc_qn.core.model import Model
from mcmc_qn.files.section import Section
from mcmc_qn.files.versions import require_known_format
from mcmc_qn.methods import SYSTEMS, keys_of

#: The version of the model-file layout. A file without the key `format` is version 1.
FORMAT = 1
KINDS = tuple(SYSTEMS)
_LONGEST_UNIT = 20


def from_document(document: object) -> Model:
    if not isinstance(document, Mapping):
        raise ModelError(f"The file holds {shown(document)}; it must hold a table with the key 'model'.")
    header = {checks.plain(str(key)): value for key, value in document.items()}
    require_known_format(header.get("format", FORMAT), FORMAT, ModelError)
    if "measures" in header or "command" in header:
        held = "a result" if "measures" in header else "a plan for `sweep`"
        raise ModelError(f"The file holds {held}; it must hold a model.")
    if "model" not in header:
        similar = nearest("model", header, 0.75)
        hint = "" if similar is None else f" Did you mean 'model' for {shown(similar)}?"
        raise ModelError(f"The key 'model' is missing; it must be one of: {', '.join(KINDS)}.{hint}")
    keys = keys_of(checks.choice(header["model"], "model", KINDS))
    section = Section(document, "the model", ("format", "model", "time_unit", *keys.KEYS))
    unit = section.get("time_unit", "")
    if not isinstance(unit, str) or len(unit) > _LONGEST_UNIT:
        raise ModelError(f"time_unit is {shown(unit)}; it must be a short word, such as 'ms'.")
    model: Model = keys.read(section)
    model._freeze(time_unit=unit.strip())
    return model


def to_document(model: Model) -> dict[str, Any]:
    unit = {"time_unit": model.time_unit} if model.time_unit else {}
    return {"format": FORMAT, "model": model.kind, **unit, **keys_of(model.kind).write(model)}
