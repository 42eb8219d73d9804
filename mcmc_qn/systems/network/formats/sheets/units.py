"""Units of time in a table's header, in a row of their own and in cells, and the one that it is read in."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from mcmc_qn.core.errors import ModelError, shown
from mcmc_qn.files.tables.numbers import is_number
from mcmc_qn.files.tables.rows import Row, Suffixed
from mcmc_qn.files.text import TO_ASCII, Warn

_SECONDS_IN = {
    "ns": Fraction(1, 10**9),
    "us": Fraction(1, 10**6),
    "ms": Fraction(1, 1000),
    "s": Fraction(1),
    "min": Fraction(60),
    "h": Fraction(3600),
    "day": Fraction(86_400),
}
_OTHER_SPELLINGS = {
    "ns": "nanosecond nanoseconds",
    "us": "μs usec usecs microsecond microseconds",
    "ms": "msec msecs millis millisecond milliseconds ミリ秒 毫秒 мс",
    "s": "sec secs second seconds sek 秒 сек",
    "min": "mins minute minutes 分 мин",
    "h": "hr hrs hour hours",
    "day": "days",
}
_UNITS = {word: unit for unit, words in _OTHER_SPELLINGS.items() for word in [unit, *words.split()]}
# Such as "1/s", "req/s" and "per hour".
_PER = re.compile(r"(?:\w{0,12} ?/ ?|(?:\w{1,12}[ _])?per[ _])(\w{1,12})", re.IGNORECASE)
_PER_JOB = re.compile(r" ?(?:/ ?|per )(?:req|request|job|cycle|tx|txn|transaction)$")
# As the end of a name, these may as well be a region, a size or a name server.
_MAY_BE_NO_UNIT = re.compile(r"(?:[ _-]|(?<=[a-z])(?=[A-Z]))(?i:us|ns|h|s)$")
_NUMBER_AND_WORD = re.compile(r"(.{0,100}?\d\.?) ?((?![eE][+-]?\d)(?:[^\W\d]|/).{0,30})")


def named(text: str, *, is_rate: bool = False) -> str | None:
    """The unit that the text names, or for a rate the unit that it is per."""
    text = text.translate(TO_ASCII).strip("()[]. ").casefold().removeprefix("in ")
    if is_rate:
        text = "s" if text in ("rps", "qps", "tps", "hz") else per[1] if (per := _PER.fullmatch(text)) else ""
    return _UNITS.get(_PER_JOB.sub("", text))


def seconds_in(unit: str | None) -> float:
    return float(_SECONDS_IN[unit or "s"])


def split(cell: object) -> tuple[object, str]:
    """A cell's number, and the word after it."""
    if isinstance(cell, Suffixed):
        return float(cell), cell.suffix
    if isinstance(cell, str) and not cell[-1:].isdigit():
        found = _NUMBER_AND_WORD.fullmatch(cell.translate(TO_ASCII))
        if found and is_number(found[1]):
            return found[1], found[2]
    return cell, ""


@dataclass
class Units:
    """The units that a table states. `settle` then decides how its times are read."""

    #: The columns of times and rates, with their titles.
    titles: Mapping[int, str]
    rate_column: int | None
    by_column: dict[int, str]
    #: Those at the end of a station's name, as in "cpu_ms". They may be no units at all.
    by_suffix: Mapping[int, str]
    by_cell: dict[tuple[int, int], str] = field(default_factory=dict)
    #: The unit of the model, or "" if the table does not say.
    unit: str = ""
    converts: bool = False

    def take_row(self, row: Row) -> None:
        for column, title in self.titles.items():
            if (cell := row.cell(column)) == "":
                continue
            unit = self._required(str(cell), row, column)
            if self.by_column.setdefault(column, unit) != unit:
                raise ModelError(
                    f"{row.place(column)}: the unit is {shown(cell)} here, but {self.by_column[column]} in "
                    f"{shown(title)}; keep one."
                )

    def _required(self, word: str, row: Row, column: int) -> str:
        is_rate = column == self.rate_column
        if (unit := named(word, is_rate=is_rate)) is None:
            wanted = "such as 1/s or per hour" if is_rate else f"of time: {', '.join(_SECONDS_IN)}"
            raise ModelError(
                f"{row.place(column)}: {shown(row.cell(column))} has {shown(word)}, which is no unit "
                f"{wanted}."
            )
        return unit

    def take_cells(self, rows: Iterable[Row], warn: Warn) -> Iterator[Row]:
        """The rows with bare numbers."""
        mentioned = set()
        for row in rows:
            cells = list(row.cells)
            for column in self.titles:
                number, word = split(row.cell(column))
                if not word:
                    continue
                if isinstance(cells[column], str) or named(word, is_rate=column == self.rate_column):
                    self.by_cell[row.number, column] = self._required(word, row, column)
                elif column not in mentioned:
                    mentioned.add(column)
                    warn(
                        f"{row.place(column)} is formatted with {shown(word)}, but was read as a plain time."
                    )
                cells[column] = number
            yield row._replace(cells=cells)

    def settle(self, cells: Iterable[tuple[int, int]], warn: Warn) -> None:
        """`cells` are the rows and columns of the times and rates that are not 0."""
        if not (self.by_column or self.by_suffix or self.by_cell):
            return
        bare = dict.fromkeys(column for row, column in cells if self._of(row, column) is None)
        stated = list(dict.fromkeys([*self.by_column.values(), *self.by_cell.values()]))
        every = list(dict.fromkeys([*stated, *self.by_suffix.values()]))
        if bare:
            self._assume([self.titles[column] for column in bare], stated, warn)
        elif len(every) == 1:
            self.unit = every[0]
        else:
            self._require_plain_suffixes()
            self.unit, self.converts = "s", True
            warn(
                f"The times are in {' and '.join(every)}, so they were converted: the model and its results "
                "are in seconds."
            )

    def _assume(self, bare: list[str], stated: list[str], warn: Warn) -> None:
        which = f"{shown(bare[0])} has" if len(bare) == 1 else f"{shown(bare)} have"
        if len(stated) > 1:
            raise ModelError(
                f"{which} no unit, so it may be in {' or in '.join(stated)}. Give every time its unit."
            )
        # Beside stations with no unit, "db_us" and "web_s" are taken for plain names.
        likely = {
            column: unit
            for column, unit in self.by_suffix.items()
            if not _MAY_BE_NO_UNIT.search(self.titles[column])
        }
        if units := stated or list(likely.values()):
            self.unit = units[0]
            others = [self.titles[column] for column, unit in likely.items() if unit != self.unit]
            warn(
                f"{which} no unit, and was taken as {self.unit}"
                + (f", and so was {shown(others)}" if others else "")
                + ". If that is wrong, give every time its unit."
            )

    def _require_plain_suffixes(self) -> None:
        for column, unit in self.by_suffix.items():
            if unit != "s" and _MAY_BE_NO_UNIT.search(self.titles[column]):
                raise ModelError(
                    f"The end of {shown(self.titles[column])} may be the unit {unit}, or part of the "
                    f"station's name. Put its unit in brackets after the name, such as ({unit}) or (s)."
                )

    def _of(self, row: int, column: int) -> str | None:
        return self.by_cell.get((row, column)) or self.by_column.get(column) or self.by_suffix.get(column)

    def converted(self, value: float, row: Row, column: int) -> float:
        if not (self.converts and value):
            return value
        seconds = _SECONDS_IN[self._of(row.number, column) or "s"]
        seconds = 1 / seconds if column == self.rate_column else seconds
        return value * seconds.numerator / seconds.denominator
