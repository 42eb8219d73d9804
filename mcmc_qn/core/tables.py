"""Text and tables laid out for a terminal of 80 columns, and the same as HTML."""

import html
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rich.cells import cell_len, chop_cells

from mcmc_qn.core.errors import printable
from mcmc_qn.core.numerals import PLUS_MINUS

WIDTH = 80
# Beside the numbers there is always this much room for names. A longer name gets a line of its own.
_LEAST_FOR_NAMES, _LONGEST_NAME, _GAP = 12, 300, "  "
_WORD_COLUMNS = ("kind", "verdict")


@dataclass(frozen=True)
class Table:
    """The first `names` columns, one or two, say what a row is about. Empty columns are left out."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    names: int = 1

    def _columns(self) -> tuple[list[list[str]], list[list[str]]]:
        """Those of names, and the others."""
        columns = [list(map(_safe, column)) for column in zip(self.header, *self.rows, strict=True)]
        names, others = columns[: self.names], columns[self.names :]
        return [each for each in names if any(each[1:])], [each for each in others if any(each[1:])]

    def as_lines(self) -> Iterator[str]:
        names, others = self._columns()
        values = [_padded(_on_margins(each), right=each[0] not in _WORD_COLUMNS) for each in others]
        plain = [*(_padded(each) for each in names), *values]
        if _width(plain) <= WIDTH:
            yield from (_GAP.join(row).rstrip() for row in zip(*plain, strict=True))
            return
        for position, group in enumerate(_groups(values)):
            yield from [""] * bool(position)
            yield from _folded(names, group)

    def as_html(self) -> str:
        names, others = self._columns()
        header, *rows = zip(*names, *others, strict=True)
        sides = ["left"] * len(names) + ["right"] * len(others)

        def row(tag: str, cells: Sequence[str]) -> str:
            pairs = zip(sides, cells, strict=True)
            return "".join(
                f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>' for side, cell in pairs
            )

        body = "".join(f"<tr>{row('td', cells)}</tr>" for cells in rows)
        return f"<table><tr>{row('th', header)}</tr>{body}</table>"


@dataclass(frozen=True, repr=False)
class Report:
    """Tables, and paragraphs that are lists of sentences, in the order in which they are read."""

    parts: Sequence[Table | Sequence[str]]

    def _filled(self) -> list[Table | Sequence[str]]:
        return [part for part in self.parts if (part.rows if isinstance(part, Table) else part)]

    def __repr__(self) -> str:
        return "\n\n".join(
            "\n".join(
                part.as_lines()
                if isinstance(part, Table)
                else (line for text in part for line in _wrapped(text))
            )
            for part in self._filled()
        )

    def _repr_html_(self) -> str:
        body = "".join(
            part.as_html()
            if isinstance(part, Table)
            else f"<p>{'<br>'.join(html.escape(printable(text)) for text in part)}</p>"
            for part in self._filled()
        )
        # The classes keep a notebook from typesetting a name such as "$x$".
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _safe(cell: str) -> str:
    return printable(cell if len(cell) <= _LONGEST_NAME else cell[:_LONGEST_NAME] + "...")


def _wrapped(text: str, indent: str = "") -> Iterator[str]:
    """Unlike `textwrap`, this counts the two cells that a wide letter takes."""
    line, room = "", WIDTH - len(indent)
    for word in printable(text).split(" "):
        for piece in chop_cells(word, room) if cell_len(word) > room else [word]:
            if line and cell_len(f"{line} {piece}") > room:
                yield indent + line
                line = ""
            line = f"{line} {piece}" if line else piece
    yield indent + line


def _on_margins(column: list[str]) -> list[str]:
    """Values end, and margins begin, one below the other."""
    margins = [len("".join(cell.partition(PLUS_MINUS)[1:])) for cell in column]
    widest = max(margins)
    return [
        cell + " " * (widest - margin) if row and " to " not in cell else cell
        for row, (cell, margin) in enumerate(zip(column, margins, strict=True))
    ]


def _padded(column: list[str], *, right: bool = False) -> list[str]:
    """With a rule below the header."""
    width = max(map(cell_len, column))
    gaps = ((cell, " " * (width - cell_len(cell))) for cell in [column[0], "-" * width, *column[1:]])
    return [gap + cell if right else cell + gap for cell, gap in gaps]


def _width(padded: Sequence[list[str]]) -> int:
    return sum(len(column[1]) + len(_GAP) for column in padded) - len(_GAP)


def _groups(padded: list[list[str]]) -> list[list[list[str]]]:
    """Columns that find no room go on in a further table."""
    groups: list[list[list[str]]] = [[]]
    for column in padded:
        if groups[-1] and _width([*groups[-1], column]) + len(_GAP) + _LEAST_FOR_NAMES > WIDTH:
            groups.append([])
        groups[-1].append(column)
    return groups


def _folded(names: list[list[str]], padded: list[list[str]]) -> Iterator[str]:
    """With one column of names, in which the first of two becomes headings."""
    title, *outer = names[0] if names else [""] * (len(padded[0]) - 1)
    inner = names[1][1:] if len(names) > 1 else [""] * len(outer)
    labels = [_GAP + second if second else first for first, second in zip(outer, inner, strict=True)]
    room = WIDTH - _width(padded) - len(_GAP)
    room = max(width for width in [min(len(title), room), *map(cell_len, labels)] if width <= room)
    header, rule, *rows = (_GAP + _GAP.join(row) for row in zip(*padded, strict=True))
    yield (title[:room].ljust(room) + header).rstrip()
    yield "-" * room + rule
    for position, (label, row) in enumerate(zip(labels, rows, strict=True)):
        if inner[position] and (not position or outer[position] != outer[position - 1]):
            yield from _wrapped(outer[position])
        if cell_len(label) > room:
            yield from _wrapped(inner[position] or label, _GAP * bool(inner[position]))
            label = ""
        yield (label + " " * (room - cell_len(label)) + row).rstrip()
