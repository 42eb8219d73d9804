"""The law of a service time, or of the time between arrivals."""

import copy
import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcmc_qn.core import checks
from mcmc_qn.core.arrays import Floats
from mcmc_qn.core.errors import InputError, ModelError, shown, suggestion
from mcmc_qn.core.model import read_only
from mcmc_qn.dynamics import markov
from mcmc_qn.dynamics.families import FORMS, Law
from mcmc_qn.dynamics.markov import LARGEST, SMALLEST

_FAMILY_SPELLINGS = {
    "exponential": ("exp", "poisson"),
    "hyperexponential": ("hyper_exponential", "hyperexp", "h2"),
    "phase-type": ("phasetype", "ph"),
    "deterministic": ("constant", "fixed"),
    "lognormal": ("log_normal",),
    "empirical": ("measured", "resampled", "resample", "samples"),
}
#: Other words for a key. One counts only in the families that have the key, and not the word itself.
_KEY_SPELLINGS = {
    "mean": ("value", "time"),
    "stages": ("k", "phases", "shape", "order"),
    "shape": ("alpha", "k", "index", "tail_index"),
    "scale": ("minimum", "min", "xm", "x_m", "theta"),
    "low": ("min", "minimum", "lower", "a"),
    "high": ("max", "maximum", "upper", "b"),
    "mu": ("meanlog",),
    "sigma": ("sdlog",),
    "probabilities": ("probs", "weights", "p"),
    "start": ("alpha", "initial", "start_vector", "initial_vector"),
    "matrix": ("t", "s", "generator", "subgenerator", "sub_generator", "rates"),
    "times": ("values", "samples", "data", "observations", "measurements"),
}
_MOST_SCV = 1e12


@dataclass(frozen=True, init=False, repr=False)
class Distribution:
    """A law of times, given as in a model file: `Distribution("erlang", mean=1.0, stages=6)`.

    docs/models/lips.md lists the families and their parameters.
    """

    family: str
    _parameters: dict[str, Any] = field(hash=False)
    law: Law = field(compare=False)
    #: True for a model's own arrivals, which `dataclasses.replace` passes back beside a new rate.
    _is_a_models: bool = field(default=False, compare=False)

    def __init__(self, distribution: str, **parameters: Any) -> None:
        family = _family(distribution)
        given = _respelled(parameters, family)
        form = _form(family, given)
        checked = {key: _checked(key, given[key]) for key in _keys(form)}
        with np.errstate(all="ignore"):
            law = form(**checked)
        checks.number(law.mean, "the mean", least=SMALLEST, most=LARGEST)
        if family != "pareto" and not law.scv <= 1.001 * _MOST_SCV:
            raise ModelError(f"the scv comes to {law.scv:g}; it must be at most {_MOST_SCV:g}.")
        object.__setattr__(self, "family", family)
        object.__setattr__(self, "_parameters", {key: np.asarray(v).tolist() for key, v in checked.items()})
        object.__setattr__(self, "law", read_only(law))

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({name: read_only(value) for name, value in state.items()})

    @property
    def mean(self) -> float:
        return self.law.mean

    @property
    def scv(self) -> float:
        """The squared coefficient of variation: variance / mean^2."""
        return self.law.scv

    def __repr__(self) -> str:
        parameters = ", ".join(f"{key}={shown(value)}" for key, value in self._parameters.items())
        return f"Distribution({self.family!r}, {parameters})"


def to_table(distribution: Distribution) -> dict[str, Any]:
    """The keys of a model file."""
    parameters = {key: np.asarray(value).tolist() for key, value in distribution._parameters.items()}
    return {"distribution": distribution.family, **parameters}


def as_a_models(distribution: Distribution) -> Distribution:
    marked = copy.copy(distribution)
    object.__setattr__(marked, "_is_a_models", True)
    return marked


def with_mean(distribution: Distribution, mean: float) -> Distribution:
    """The same form of law on another scale."""
    factor, parameters = mean / distribution.mean, dict(distribution._parameters)
    for key, value in parameters.items():
        if key in ("mean", "means", "scale", "low", "high", "times"):
            parameters[key] = mean if key == "mean" else np.multiply(value, factor)
        elif key in ("rate", "rates", "matrix"):
            parameters[key] = np.divide(value, factor)
        elif key == "mu":
            parameters[key] = value + np.log(factor)
    return Distribution(distribution.family, **parameters)


def distribution_from(given: object, what: str, *, mean: float | None = None) -> Distribution:
    """A `Distribution`, or one made from a table of keys. `mean` serves where the table gives no scale."""
    if isinstance(given, Distribution):
        return given
    if not isinstance(given, Mapping):
        raise ModelError(
            f"{what} is {shown(given)}; it must be a table such as "
            '{ distribution = "exponential", mean = 1.0 }.'
        )
    table = {str(key): value for key, value in given.items()}
    family_keys = [key for key in table if checks.plain(key) == "distribution"]
    try:
        if len(family_keys) != 1:
            raise ModelError(
                f"the key 'distribution' must be given once. The choices are: {', '.join(FORMS)}."
            )
        family = _family(table.pop(family_keys[0]))
        table = _respelled(table, family)
        if mean is not None and any({"mean", *table} == set(_keys(form)) for form in FORMS[family]):
            table.setdefault("mean", mean)
        return Distribution(family, **table)
    except InputError as error:
        raise type(error)(f"In {what}: {error}") from None


def phase_count(distribution: Distribution) -> int | None:
    """The number of exponential phases, or None for a law that is not of phase type."""
    law = distribution.law
    if distribution.family in ("exponential", "erlang", "gamma"):
        return round(law.shape) if abs(law.shape - round(law.shape)) < 1e-12 * law.shape else None
    return law.start.size or None


def phases(distribution: Distribution) -> tuple[Floats, Floats]:
    """Start vector and matrix of a phase-type law, with its mean as the unit of time."""
    law, count = distribution.law, phase_count(distribution)
    assert count is not None
    if law.start.size:
        used = markov.reachable(law.matrix, law.start > 0)
        return law.start[used], law.matrix[np.ix_(used, used)]
    return np.eye(1, count)[0], count * (np.eye(count, k=1) - np.eye(count))


def _family(word: object) -> str:
    for family, spellings in _FAMILY_SPELLINGS.items():
        if isinstance(word, str) and checks.plain(word) in spellings:
            return family
    return checks.choice(word, "distribution", FORMS)


@functools.cache
def _keys(form: Callable[..., Law]) -> tuple[str, ...]:
    return tuple(inspect.signature(form).parameters)


def _respelled(parameters: Mapping[str, Any], family: str) -> dict[str, Any]:
    keys = list(dict.fromkeys(key for form in FORMS[family] for key in _keys(form)))
    meanings = {word: key for key in keys for word in _KEY_SPELLINGS.get(key, ())} | {
        key: key for key in keys
    }
    given: dict[str, Any] = {}
    for word, value in parameters.items():
        key = meanings.get(checks.plain(word))
        if key is None:
            raise ModelError(f"the {family} distribution has no key {shown(word)}. {suggestion(word, keys)}")
        if key in given:
            raise ModelError(f"{key} is given twice; keep one.")
        given[key] = value
    return given


def _form(family: str, given: Mapping[str, Any]) -> Callable[..., Law]:
    for form in FORMS[family]:
        if set(_keys(form)) == set(given):
            return form
    ways = ", or ".join(" and ".join(_keys(form)) for form in FORMS[family])
    raise ModelError(f"the {family} distribution needs {ways}; it was given {', '.join(given) or 'nothing'}.")


def _checked(key: str, value: object) -> Any:
    match key:
        case "stages":
            return checks.count(value, key, least=1, most=10**9)
        case "probabilities" | "start":
            markov.require_few_phases(len(checks.items(value, key)), key)
            return checks.probabilities(value, key)
        case "means" | "rates":
            checks.vector(value, key, above=0)
            return checks.vector(value, key, least=SMALLEST, most=LARGEST)
        case "matrix":
            matrix = markov.rate_matrix(value, key)
            return markov.balanced(matrix, matrix[:, :0], key, may_leak=True)
        case "times":
            return checks.vector(value, key, least=0, most=LARGEST)
        case "low" | "high":
            return checks.number(value, key, least=0, most=LARGEST)
        case "mu":
            return checks.number(value, key, least=-200, most=200)
        case "sigma":
            return checks.number(value, key, least=0, most=5)
        case "scv" | "shape":
            checks.number(value, key, above=0)
            return checks.number(value, key, least=1 / _MOST_SCV, most=_MOST_SCV)
    return markov.positive(value, key)
