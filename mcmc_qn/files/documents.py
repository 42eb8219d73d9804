"""Between a model and its document: the plain tables and lists that TOML and JSON both hold."""

import importlib
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from mcmc_qn.errors import InputError, ModelError, nearest, shown
from mcmc_qn.files.section import Section
from mcmc_qn.methods import METHODS
from mcmc_qn.models import checks
from mcmc_qn.models.base import Model

#: The version of the model-file layout. A file without the key `format` is version 1.
FORMAT = 1
KINDS = tuple(METHODS["solve"])


def _schema(kind: str) -> ModuleType:
    return importlib.import_module(f"mcmc_qn.files.schemas.{kind.replace('-', '_')}")


def require_known_format(stored: object, newest: int, error: type[InputError] = InputError) -> None:
    """Every stored kind carries a `format`. A later layout is refused, since reading it could mislead."""
    version = checks.count(stored, "format", least=1, error=error)
    if version > newest:
        raise error(
            f"format is {version}, from a newer mcmc_qn; this one reads up to {newest}. Upgrade mcmc_qn."
        )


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
    schema = _schema(checks.choice(header["model"], "model", KINDS))
    model: Model = schema.read(Section(document, "the model", ("format", "model", *schema.KEYS)))
    return model


def to_document(model: Model) -> dict[str, Any]:
    return {"format": FORMAT, "model": model.kind, **_schema(model.kind).write(model)}
