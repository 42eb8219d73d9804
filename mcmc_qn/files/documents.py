"""Between a model and its document: the plain tables and lists that TOML and JSON both hold."""

import importlib
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from mcmc_qn.errors import ModelError, shown
from mcmc_qn.files.section import Section
from mcmc_qn.methods import METHODS
from mcmc_qn.models import checks
from mcmc_qn.models.base import Model

#: The version of the model-file layout. A file without the key `format` is version 1.
FORMAT = 1
KINDS = tuple(METHODS["solve"])


def _schema(kind: str) -> ModuleType:
    return importlib.import_module(f"mcmc_qn.files.schemas.{kind.replace('-', '_')}")


def from_document(document: object) -> Model:
    if not isinstance(document, Mapping):
        raise ModelError(f"The file holds {shown(document)}; it must hold a table with the key 'model'.")
    header = {checks.plain(str(key)): value for key, value in document.items()}
    version = checks.count(header.get("format", FORMAT), "format", least=1)
    if version > FORMAT:
        raise ModelError(f"format is {version}, and this mcmc_qn reads up to {FORMAT}. Upgrade mcmc_qn.")
    if "model" not in header:
        raise ModelError(f"The key 'model' is missing; it must be one of: {', '.join(KINDS)}.")
    schema = _schema(checks.choice(header["model"], "model", KINDS))
    model: Model = schema.read(Section(document, "the model", ("format", "model", *schema.KEYS)))
    return model


def to_document(model: Model) -> dict[str, Any]:
    return {"format": FORMAT, "model": model.kind, **_schema(model.kind).write(model)}
