"""What the search has shown, as a result and in words."""

import math
from decimal import ROUND_DOWN, Context
from typing import Any

import numpy as np

from mcmc_qn.commands.capacity.limits import Limit
from mcmc_qn.commands.capacity.trials import Trial, Trials
from mcmc_qn.core.model import MOST_SCALE, Load, scaled_users
from mcmc_qn.core.reports import TIMES
from mcmc_qn.core.result import Kind, Measure, Result
from mcmc_qn.core.tidy import label_text


def answer(
    trials: Trials, low: Trial | None, high: Trial | None, confidence: float, is_done: bool, notes: list[str]
) -> Result:
    model, is_exact = trials.model, not trials.runs
    load, kind = model._load(), _kind(is_exact)
    ends = (0.0 if low is None else low.scale, math.inf if high is None else high.scale)
    measures = {"scale": Measure(ends[0], *ends, kind), **_loads(load, ends, kind)}
    details: dict[str, Any] = {"time_unit": model.time_unit} if model.time_unit else {}
    if low is not None and low.result is not None:
        measures |= low.result
        details |= {
            key: low.result.details[key] for key in ("bottleneck", "delays") if key in low.result.details
        }
    binding, cause = ({}, "") if high is None else _binding(trials, high, load)
    details |= {
        "answer": _first_user(trials, load, low, high) + _in_words(load, low, high, cause, is_done),
        **binding,
        "limits": {limit.name: limit.most for limit in trials.limits},
        "trials": [_record(trials, load, trials.by_scale[scale]) for scale in sorted(trials.by_scale)],
    }
    return Result(
        measures,
        model=model.kind,
        method=trials.method,
        seed=None if is_exact else trials.run.seed,
        confidence=None if is_exact else confidence,
        converged=is_done,
        draws=None if is_exact else trials.draws,
        seconds=trials.run.seconds,
        notes=[*notes, *_caveats(trials, load, *ends)],
        details=details,
    )


def _kind(is_exact: bool) -> Kind:
    return "exact" if is_exact else "guaranteed"


def _loads(load: Load, ends: tuple[float, float], kind: Kind) -> dict[str, Measure]:
    """The users and the arrival rates at the two ends."""
    labels, index = ({"class": load.names}, slice(None)) if load.names else ({}, 0)
    found = {}
    for name, given in (("users", load.users), ("arrival_rate", load.arrival_rate)):
        times = scaled_users if name == "users" else np.multiply
        low, high = (times(given, end) if end < math.inf else np.where(given, end, 0) for end in ends)
        if given.any() or (name == "users" and load.names):
            found[name] = Measure(low[index], low[index], high[index], kind, labels)
    return found


def _binding(trials: Trials, high: Trial, load: Load) -> tuple[dict[str, str], str]:
    """The limit and the station that bind, and why the load fails."""
    if (result := high.result) is None:
        station = str(load.overloaded)
        return {
            "binding_station": station
        }, f"station {station} is overloaded, so its queue grows without end."
    limit = max(trials.limits, key=lambda each: each.worst(result).low / each.most)
    place = limit.worst(result).place
    element = result[limit.measure][tuple(place.values())]
    unit = f" {trials.model.time_unit}".rstrip() if limit.measure in TIMES else ""
    whose = " of " + ", ".join(map(label_text, place.values())) if place else ""
    least = "" if element.kind == "exact" else "at least "
    cause = (
        f"{limit.measure}{whose} is {least}{_above(float(element.low), limit.most)}{unit}, above its limit "
        f"of {limit.most:.12g}{unit}."
    )
    station = place.get("station") or _station_behind(result, load, limit, place.get("class"))
    return {
        "binding_limit": limit.name,
        "binding_station": station,
    }, f"{cause} The station that binds is {station}."


def _above(value: float, most: float) -> str:
    """Rounded down, to the fewest digits from four on that still show the excess."""
    texts = (Context(digits, ROUND_DOWN).create_decimal(value) for digits in range(4, 18))
    return repr(next((float(text) for text in texts if float(text) > most), value))


def _station_behind(result: Result, load: Load, limit: Limit, name: str | None) -> str:
    """Where the class waits longest, or else spends longest. With no class, the fullest station."""
    if load.demand is not None and name is not None:
        r = load.names.index(name)
        stays = result["residence_time"].value[:, r]
        waits = stays - load.demand[:, r]
        scores = waits if waits.max() > 1e-9 * stays.sum() else stays
    elif "full_probability" in result:
        scores = result["full_probability" if limit.measure == "loss_probability" else "queue_length"].value
    else:
        return "the server"
    return str(result["queue_length"].labels["station"][int(np.argmax(scores))])


def _size(load: Load, scale: float) -> str:
    users, rate = int(scaled_users(load.users, scale).sum()), load.arrival_rate.sum() * scale
    parts = [f"{users:,} user{'s' * (users != 1)}"] * bool(load.users.any())
    return " and ".join(parts + [f"an arrival rate of {rate:.6g}"] * bool(rate))


def _first_user(trials: Trials, load: Load, low: Trial | None, high: Trial | None) -> str:
    """A limit on a class holds while rounding leaves it no users, which is no answer to the question."""
    if low is not None and high is not None and high.result is not None:
        for limit in trials.limits:
            name = limit.worst(high.result).place.get("class")
            if name is not None and limit.holds(high.result) is False:
                users = load.users[load.names.index(name)]
                if (scaled_users(users, low.scale), scaled_users(users, high.scale)) == (0, 1):
                    return (
                        f"The limits fail as soon as class {name} has a single user, so the load below has "
                        "none of it. "
                    )
    return ""


def _in_words(load: Load, low: Trial | None, high: Trial | None, cause: str, is_done: bool) -> str:
    if low is None and high is None:
        return "No load was shown to meet the limits, or to fail them."
    if low is None:
        assert high is not None
        start = (
            "The limits fail even with" if is_done else "No load was shown to meet the limits. They fail with"
        )
        size = (
            "next to no arrivals"
            if high.scale <= 1 / MOST_SCALE and load.arrival_rate.any()
            else _size(load, high.scale)
        )
        return f"{start} {size}: {cause}"
    holds = f"{_size(load, low.scale)}, which is {low.scale:.12g} times the model's load"
    if high is None:
        if is_done:
            return f"The limits never bind in the range that was tried: they still hold with {holds}."
        return f"The limits hold with {holds}. No load was shown to fail them."
    return f"The limits hold with {holds}. They fail with {_size(load, high.scale)}: {cause}"


def _record(trials: Trials, load: Load, trial: Trial) -> dict[str, Any]:
    assert trial.result is not None
    worst = {limit.name: list(limit.worst(trial.result)[:3]) for limit in trials.limits}
    size = {"users": int(scaled_users(load.users, trial.scale).sum())}
    size |= {"arrival_rate": load.arrival_rate.sum() * trial.scale}
    return {"scale": trial.scale, **size, "holds": trial.holds, "worst": worst}


def _caveats(trials: Trials, load: Load, low: float, high: float) -> list[str]:
    notes = []
    for trial in trials.by_scale.values():
        if (trial.holds is False and trial.scale < low) or (trial.holds and trial.scale > high):
            verb = "hold again" if trial.holds else "also fail"
            notes = [
                f"These measures do not rise with the load: the limits {verb} with "
                f"{_size(load, trial.scale)}."
            ]
    if low and (absent := np.flatnonzero((load.users > 0) & (scaled_users(load.users, low) == 0))).size:
        names = ", ".join(load.names[r] for r in absent[:10])
        notes.append(
            f"At the load that holds, these classes round to no users, so it says nothing of them: {names}."
        )
    if any(limit.measure == "utilization" and limit.elements.ndim == 2 for limit in trials.limits):
        notes.append(
            "A limit on utilization bounds each class's part of a station. For the whole, limit "
            "station_utilization."
        )
    return notes
