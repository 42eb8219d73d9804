"""Model files and the shipped examples."""

import os
from pathlib import Path
from typing import Any

from mcmc_qn.commands import reading
from mcmc_qn.commands.documents import from_document, to_document
from mcmc_qn.commands.result_files import save_result
from mcmc_qn.core import checks, limits
from mcmc_qn.core.errors import InputError, naming
from mcmc_qn.core.model import Model, require_model
from mcmc_qn.core.result import Result
from mcmc_qn.files import syntax
from mcmc_qn.files.output import replacing
from mcmc_qn.files.text import as_path

_EXAMPLES = Path(__file__).parent.parent / "examples"
_WRITERS = {".toml": syntax.toml_text, ".json": syntax.json_text}


def load(path: str | os.PathLike[str], *, encoding: str | None = None, sheet: str | None = None) -> Model:
    """Read a model from a TOML, JSON, JMVA, CSV, TSV or xlsx file.

    Whatever had to be assumed or left out is logged as a warning of the logger "mcmc_qn".

    Args:
        encoding: The code page of a file that is not Unicode, such as "cp932". By default it is detected.
        sheet: The sheet of a workbook to read. By default the first visible one that holds a table.
    """
    path = as_path(path)
    with naming(path):
        return from_document(read_document(path, reading.Hints(encoding, sheet)))


def read_document(path: Path, hints: reading.Hints) -> Any:
    """The model's keys as the file gives them."""
    return syntax.unquoted(reading.read(path, hints).document)


def save(model: Model | Result, path: str | os.PathLike[str]) -> None:
    """Write a model as TOML or JSON, or a result as CSV, xlsx or JSON, by the path's suffix.

    `load` gives back an equal model, and `load_result` an equal result from JSON.
    """
    if isinstance(model, Result):
        save_result(model, as_path(path))
        return
    require_model(model)
    path = as_path(path)
    with naming(path):
        if path.suffix.lower() not in _WRITERS:
            raise InputError("A model can be saved only under a name that ends in .toml or .json.")
        text = _WRITERS[path.suffix.lower()](to_document(model))
        # A file that `load` would refuse is of no use.
        limits.require_at_most(len(text.encode()), limits.MOST_FILE_BYTES, "bytes")
        syntax.require_within_limits(text)
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode())


def example_files() -> dict[str, Path]:
    """The shipped models by name. The first line of each is a comment that describes it."""
    return {path.stem: path for path in sorted(_EXAMPLES.glob("*.toml"))}


def example_file(name: str) -> Path:
    files = example_files()
    return files[checks.choice(name, "The example", files, error=InputError)]


def example(name: str) -> Model:
    """One of the models that ship with the package, such as "office"."""
    return load(example_file(name))
