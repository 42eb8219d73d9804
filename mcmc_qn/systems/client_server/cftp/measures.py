"""A client-server model's measures from perfect draws of the level (docs/proofs/client-server.md)."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple, Self

import numpy as np

from mcmc_qn.core.arrays import Floats, Ints
from mcmc_qn.core.result import Interval, Kind, Measure
from mcmc_qn.stats.betting import MeanBounds
from mcmc_qn.stats.moments import Moments
from mcmc_qn.stats.target import Target
from mcmc_qn.systems.client_server.cftp.window import window
from mcmc_qn.systems.client_server.given_level import QUADRATURE_ERROR, GivenLevel, class_measures
from mcmc_qn.systems.client_server.model import ClientServer

# What is cut off, as a share of the window's half-length: this part of the error asked for, or of 1%.
_CUT_SHARE, _COARSEST_ERROR = 1 / 300, 0.01


class Tally(NamedTuple):
    """Distinct levels, and how often each was drawn."""

    levels: Ints
    counts: Ints

    @classmethod
    def of(cls, levels: Ints) -> Self:
        least, most = (int(levels.min()), int(levels.max())) if levels.size else (0, 0)
        if most - least > levels.size:
            return cls(*np.unique(levels, return_counts=True))
        counts = np.bincount(levels - least)
        return cls(least + np.flatnonzero(counts), counts[counts > 0])

    def merged(self, others: list[Self]) -> Self:
        levels, counts = map(np.concatenate, zip(self, *others, strict=True))
        distinct, places = np.unique(levels, return_inverse=True)
        return type(self)(distinct, np.bincount(places, counts).astype(np.int64))


@dataclass(frozen=True)
class Variables:
    """Functions of the level whose means give the measures, each cut to a range that is known beforehand.

    For each class it is a user's chance to think, or to be at the server: the smaller, which keeps its
    digits. Then come the flow of work to the server, and for each length whether the queue has reached it.
    """

    model: ClientServer
    lengths: Ints
    is_thinking: Any
    floor: Floats
    ceiling: Floats
    #: What the cuts and the sampler's rounding may have added to the mean, and taken from it.
    added: Floats
    taken: Floats

    @classmethod
    def of(cls, model: ClientServer, lengths: Ints, t: float, level_shift: float, target: Target) -> Self:
        alphas, work = model.alphas, model.users * model.alphas
        left, right = window(alphas, model.users, t, _CUT_SHARE * min(target.rel_error, _COARSEST_ERROR))
        odds = np.outer([left.t, right.t], alphas)
        away, there = 1 / (1 + odds), odds / (1 + odds)
        for classes, at_most, at_least in GivenLevel(np.array([0, model.total_users])).shares(alphas):
            away[:, classes] = np.clip(away[:, classes], at_most[1], at_most[0])
            there[:, classes] = np.clip(there[:, classes], at_least[0], at_least[1])
        is_thinking = alphas * t > 1

        def column(if_there: Floats, if_away: Floats, for_tails: Any) -> Floats:
            by_class = np.where(is_thinking, if_away, if_there)
            return np.concatenate([by_class, [if_away @ work], for_tails + 0.0 * lengths])

        floor = column(there[0], away[1], lengths == 0)
        ceiling = column(there[1], away[0], lengths <= model.total_users)
        below, above, shift = left.excess(alphas), right.excess(alphas), level_shift * (ceiling - floor)
        return cls(
            model,
            lengths,
            is_thinking,
            floor,
            ceiling,
            column(below, above, 0) + shift,
            column(above, below, 0) + shift,
        )

    def moments(self, tally: Tally) -> Moments:
        """Of the variables over their ceilings, since a chance may be too small to square."""
        model, parts, flow = self.model, [], np.zeros(tally.levels.size)
        for classes, away, there in GivenLevel(tally.levels).shares(model.alphas):
            values = np.where(self.is_thinking[classes], away, there)
            cut = np.clip(
                values, self.floor[: model.users.size][classes], self.ceiling[: model.users.size][classes]
            )
            parts.append(Moments.counted(cut / self._unit[: model.users.size][classes], tally.counts))
            flow += away @ (model.users[classes] * model.alphas[classes])
        rest = np.column_stack([flow, tally.levels[:, None] >= self.lengths])
        cut = np.clip(rest, self.floor[model.users.size :], self.ceiling[model.users.size :])
        parts.append(Moments.counted(cut / self._unit[model.users.size :], tally.counts))
        fields = ("mean", "squares", "least", "most")
        return Moments(
            parts[0].count, *(np.concatenate([getattr(part, name) for part in parts]) for name in fields)
        )

    def errors_for(self, name: str, pilot: Moments, rel_error: float) -> Floats:
        """The half-width that each variable needs for this target, or 0 where it plays no part."""
        classes, errors = self.model.users.size, np.zeros_like(self.floor)
        means = pilot.mean * self._unit
        if name == "queue_tail":
            errors[classes + 1 :] = means[classes + 1 :]
        elif name in ("utilization", "all_busy_probability"):
            errors[classes] = means[classes]
        else:
            own = means[:classes]
            away, there = np.where(self.is_thinking, [own, 1 - own], [1 - own, own])
            errors[:classes] = {"throughput": away, "queue_length": there}.get(name, away * there)
            errors[:classes] *= self.model.users > 0
        return rel_error * errors

    def bounds(self, pilot: Moments, risk: float, draws: float) -> MeanBounds:
        return MeanBounds.tuned(*self._scaled_range(), risk, pilot, draws)

    def draws_for(self, pilot: Moments, risk: float, errors: Floats) -> float:
        return MeanBounds.draws_for(*self._scaled_range(), risk, pilot, errors / self._unit)

    @property
    def _unit(self) -> Floats:
        return np.where(self.ceiling > 0, self.ceiling, 1.0)

    def _scaled_range(self) -> tuple[Floats, Floats]:
        return self.floor / self._unit, self.ceiling / self._unit

    def measures(self, tally: Tally, bounds: MeanBounds | None, risk: float) -> dict[str, Measure]:
        """Without `bounds`, the intervals are the normal ones."""
        moments = self.moments(tally)
        low, high = self._normal(tally, moments, risk) if bounds is None else bounds.at(moments)
        value, low, high = self._unit * [
            moments.mean,
            np.minimum(low, moments.mean),
            np.maximum(high, moments.mean),
        ]
        low, high = (low - self.added) * (1 - QUADRATURE_ERROR), (high + self.taken) * (1 + QUADRATURE_ERROR)
        ends, classes = np.clip([value, low, high], 0, 1), self.model.users.size
        own, other = ends[:, :classes], 1 - ends[[0, 2, 1], :classes]
        away, there = np.where(self.is_thinking, own, other), np.where(self.is_thinking, other, own)
        kind: Kind = "asymptotic" if bounds is None else "guaranteed"
        tails = np.clip(ends[:, classes + 1 :], self.floor[classes + 1 :], self.ceiling[classes + 1 :])
        return class_measures(self.model, Interval(*away), Interval(*there), kind) | {
            "utilization": Interval(*ends[:, classes]).measure(kind),
            "queue_tail": Interval(*tails).measure(kind, {"length": self.lengths.tolist()}),
        }

    def _normal(self, tally: Tally, moments: Moments, risk: float) -> tuple[Floats, Floats]:
        """The variance counts z^2 more draws just beyond each end of what was seen. Without them, a level too
        rare to have been drawn would leave an interval of width 0."""
        z = -NormalDist().inv_cdf(risk / 2)
        beyond = np.clip([tally.levels[0] - 1, tally.levels[-1] + 1], 0, self.model.total_users)
        ends = self.moments(Tally(beyond, np.ones(2, np.int64)))
        unseen = ends.squares + 2 * (ends.mean - moments.mean) ** 2
        unseen[self.model.users.size + 1 :] = 1  # a tail's length may lie further out
        half_width = z * np.sqrt(moments.squares + z**2 * unseen) / moments.count
        return moments.mean - half_width, moments.mean + half_width
