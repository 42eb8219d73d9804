"""How a sweep went, in a few lines."""

from collections import Counter
from dataclasses import dataclass, field

from mcmc_qn.core.errors import printable
from mcmc_qn.sweeps import values
from mcmc_qn.sweeps.journal import Journal
from mcmc_qn.sweeps.plan import Plan
from mcmc_qn.sweeps.points import DONE, FAILED, UNCONVERGED, Point

_MOST_LISTED = 5


@dataclass
class Summary:
    """`earlier` points were in the folder already. `disagreed` counts the failed ones that failed a check."""

    points: int
    earlier: int
    seed: int | None
    seconds: float
    statuses: Counter[str] = field(default_factory=Counter)
    disagreed: int = 0
    failures: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def counts(self) -> dict[str, int]:
        counts = {status: self.statuses[status] for status in (DONE, UNCONVERGED, FAILED)}
        return counts | {"waiting": self.points - self.statuses.total()}

    def headline(self) -> str:
        counts = ", ".join(f"{count:,} {status}" for status, count in self.counts().items() if count)
        earlier = f" ({self.earlier:,} from an earlier run)" if self.earlier else ""
        noun = "point" if self.points == 1 else "points"
        return f"{self.points:,} {noun}: {counts}{earlier}; seed {self.seed}, {self.seconds:.2f} s"

    def caveats(self) -> list[str]:
        """The first few failures, and the first few different notes of the results."""
        more = self.statuses[FAILED] - len(self.failures)
        rest = [f"{more:,} more points failed; the column `reason` says why."] if more else []
        return [*self.failures, *rest, *self.notes]


def summarise(plan: Plan, journal: Journal, earlier: int, seconds: float) -> Summary:
    summary = Summary(plan.size, earlier, plan.seed, seconds)
    noted: set[str] = set()
    for point in plan.points():
        record = journal.get(point.id)
        if record is None:
            continue
        summary.statuses[record["status"]] += 1
        if record["status"] == FAILED:
            summary.disagreed += "result" in record
            if len(summary.failures) < _MOST_LISTED:
                summary.failures.append(printable(f"Failed{_place(plan, point)}: {record['reason']}"))
        for note in record.get("result", {}).get("notes", ()):
            if note not in noted and len(noted) < _MOST_LISTED:
                noted.add(note)
                summary.notes.append(printable(f"Note{_place(plan, point)}: {note}"))
    return summary


def _place(plan: Plan, point: Point) -> str:
    settings = [f"{key} = {str(values.as_cell(value))[:80]}" for key, value in point.settings.items()]
    if plan.replications > 1:
        settings.append(f"replication {point.replication}")
    return f" at {', '.join(settings)}" if settings else ""
