"""Model files and the shipped examples."""

import json
import os
import tomllib
from pathlib import Path

from mcmc_qn.errors import InputError, ModelError
from mcmc_qn.files.documents import from_document
from mcmc_qn.models import checks
from mcmc_qn.models.base import Model

_EXAMPLES = Path(__file__).parent.parent / "examples"


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model from a TOML or JSON file."""
    path = Path(path)
    try:
        text = path.read_text(encoding="utf-8-sig")
        return from_document(json.loads(text) if path.suffix.lower() == ".json" else tomllib.loads(text))
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except ValueError as error:
        raise ModelError(f"{path}: {error}") from None


def example_files() -> dict[str, Path]:
    """The shipped models by name. The first line of each is a comment that describes it."""
    return {path.stem: path for path in sorted(_EXAMPLES.glob("*.toml"))}


def example_file(name: str) -> Path:
    files = example_files()
    return files[checks.choice(name, "The example", files, error=InputError)]


def example(name: str) -> Model:
    """One of the models that ship with the package, such as "office"."""
    return load(example_file(name))
