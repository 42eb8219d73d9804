"""One point of a sweep: what to run, and running it."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mcmc_qn.core.errors import InputError
from mcmc_qn.core.model import Model
from mcmc_qn.runtime import parallel
from mcmc_qn.sweeps import arguments, journal, paths, values

DONE, UNCONVERGED, FAILED = "done", "unconverged", "failed"
#: The grid key that multiplies the load, after the other keys have had their say.
SCALE = "scale"


@dataclass(frozen=True)
class Point:
    """`id` is a digest of the plan's seed, the point's grid values and its replication, in hexadecimal."""

    id: str
    settings: Mapping[str, Any]
    replication: int
    command: str
    options: Mapping[str, Any]
    document: Mapping[str, Any]
    changes: Sequence[tuple[paths.Steps, Any]]

    @property
    def seed(self) -> int:
        """52 bits, so that JSON keeps it whole."""
        return int(self.id[:13], 16)

    def model(self) -> Model:
        model = paths.changed_model(self.document, self.changes)
        return model.scaled(self.settings[SCALE]) if SCALE in self.settings else model


def evaluate(point: Point) -> bytes | None:
    """The point's line for the journal, or None if Ctrl-C cut it short."""
    started = time.perf_counter()
    try:
        outcome = _outcome(point)
    except InputError as error:
        outcome = {"status": FAILED, "reason": str(error)}
    except Exception as error:  # one point's fault must not cost the others their run
        return retryable_failure(point, f"{type(error).__name__}: {error}", time.perf_counter() - started)
    return None if parallel.interrupted.is_set() else _line(point, outcome, time.perf_counter() - started)


def retryable_failure(point: Point, reason: str, seconds: float = 0.0) -> bytes:
    """A failure that need not be the point's own, such as a lack of memory. The next run tries it again."""
    return _line(point, {"status": FAILED, "reason": reason, "retry": True}, seconds)


def _line(point: Point, outcome: Mapping[str, Any], seconds: float) -> bytes:
    identity = {
        "id": point.id,
        "settings": values.canonical(point.settings),
        "replication": point.replication,
    }
    return journal.line({**identity, "seconds": round(seconds, 6), **outcome})


def _outcome(point: Point) -> dict[str, Any]:
    # The points share the cores, so each takes one.
    own = {"rng": point.seed, "workers": 1}
    own = {name: value for name, value in own.items() if name in arguments.parameters(point.command)}
    result = arguments.function(point.command)(point.model(), **point.options, **own).to_dict()
    status, reason = DONE, ""
    if missed := result.get("disagreements"):
        status, reason = FAILED, f"The intervals of {', '.join(missed[:10])} miss the exact value."
    elif not result["converged"]:
        status, reason = (
            UNCONVERGED,
            " ".join(["The run stopped before it met its target.", *result["notes"]]),
        )
    return {"status": status, "reason": reason, "result": result}
