"""A table as CSV, Markdown, LaTeX or HTML, in which every name stays text."""

import csv
import html
import io
import os
import re
import textwrap
from collections.abc import Callable
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import pandas as pd

from jaxde._checks import one_of, whole_number
from jaxde._files import replacing
from jaxde._text import printable, spreadsheet_text
from jaxde.analysis.text import latex
from jaxde.analysis.text.paper_cells import BOLD, EntryCell, TotalCell
from jaxde.analysis.wording import MISSING, number_text

_MARKDOWN_SIGNS = re.compile(r"[\\`*_\[\]<>|&~$#]")
_MOST_ROWS_SHOWN = 200


class _Unchosen(int):
    """A default number of digits, which a paper's table can tell from a user's choice."""


_USUAL_DIGITS = _Unchosen(6)


class PaperTable(pd.DataFrame):
    """A DataFrame of a paper's cells, which shows and writes itself with bold and legend."""

    @property
    def _constructor(self) -> type["PaperTable"]:
        return PaperTable

    def __repr__(self) -> str:
        text = self.rename(index=printable, columns=printable).to_string(max_rows=_MOST_ROWS_SHOWN)
        return "\n".join([text, *textwrap.wrap(_plain_legend_of(self), 100)])

    def _repr_html_(self) -> str:
        is_long = len(self) > _MOST_ROWS_SHOWN
        table = self.to_html(max_rows=_MOST_ROWS_SHOWN) if is_long else format_html(self)
        legend = _plain_legend_of(self) if is_long else _legend_of(self)
        page = f"{table}\n<p><small>{html.escape(legend)}</small></p>"
        # A notebook would take what lies between two dollar signs for a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{page}</div>'

    def to_latex(self, buf: Any = None, *, digits: int = _USUAL_DIGITS) -> str | None:
        """What `write_table` writes to a .tex file. Without `buf`, a path, it is returned."""
        return _deliver(_format_table(self, ".tex", digits), buf)

    def to_markdown(self, buf: Any = None, *, digits: int = _USUAL_DIGITS) -> str | None:
        """What `write_table` writes to a .md file. Without `buf`, a path, it is returned."""
        return _deliver(_format_table(self, ".md", digits), buf)


def write_table(
    table: pd.DataFrame, path: str | os.PathLike[str], *, digits: int = _USUAL_DIGITS
) -> None:
    """Write the DataFrame `table` as .csv, .md or .tex, by the suffix of `path`.

    CSV keeps full precision. Markdown and LaTeX (a booktabs `tabular`) round to `digits`
    significant digits, and end with the study's note if it has one.

    A comparison's `table` is written as it is shown, unless you give `digits`. Its LaTeX shrinks to
    the page if the document loads graphicx.
    """
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"table must be a DataFrame, such as comparison.summary, not {type(table).__name__}"
        )
    suffix = one_of("table format", Path(path).suffix.lower(), (".csv", ".md", ".tex"))
    _deliver(_format_table(table, suffix, digits), path)


def _deliver(text: str, target: Any) -> str | None:
    if target is None:
        return text
    if hasattr(target, "write"):
        target.write(text)
    else:
        with replacing(target) as draft:
            draft.write_text(text, encoding="utf-8", newline="")
    return None


def _format_table(table: pd.DataFrame, suffix: str, digits: int) -> str:
    is_chosen, digits = digits is not _USUAL_DIGITS, whole_number("digits", digits, 1, 17)
    chosen = digits if is_chosen else None
    rows, numeric = _list_rows(table)
    note = printable(table.attrs.get("note", ""))
    if suffix == ".csv":
        return _format_csv(rows, chosen)
    is_paper = any(isinstance(cell, EntryCell | TotalCell) for row in rows for cell in row)
    if suffix == ".md":
        return _format_markdown(rows, numeric, digits, chosen, _legend_of(table))
    if is_paper:
        rows = [[_cell_text(cell, digits) for cell in row] for row in rows]
        return latex.format_paper_latex(rows, chosen, _legend_of(table))
    return _format_latex(rows, numeric, digits, note)


def _list_rows(table: pd.DataFrame) -> tuple[list[list[Any]], list[bool]]:
    """The headings and the rows, each after its index, and which columns are numeric."""
    unnamed_rows = table.index.names == [None] and pd.api.types.is_integer_dtype(table.index)
    table = table.reset_index(drop=unnamed_rows, allow_duplicates=True)
    headings = [
        " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)
        for name in table.columns
    ]
    rows = [headings, *map(list, table.itertuples(index=False, name=None))]
    return rows, [pd.api.types.is_numeric_dtype(dtype) for dtype in table.dtypes]


def _legend_of(table: pd.DataFrame) -> str:
    legend, note = (printable(table.attrs.get(key, "")) for key in ("legend", "note"))
    return " ".join(filter(None, [legend, note and f"Note: {note}"]))


def _plain_legend_of(table: pd.DataFrame) -> str:
    return _legend_of(table).replace(BOLD, "Starred:", 1)


def _cell_text(cell: Any, digits: int) -> str:
    """Text as it is, and anything else that a user has put into a paper's table as text."""
    return cell if isinstance(cell, str) else _format_cell(cell, digits, str, str)


def format_html(table: pd.DataFrame, longest_name: int | None = None) -> str:
    """A paper's table as HTML, without its legend."""

    def words(cell: Any) -> str:
        return html.escape(printable(_cell_text(cell, _USUAL_DIGITS), longest_name))

    def field(cell: Any) -> str:
        if not isinstance(cell, EntryCell):
            return words(cell)
        shown = cell.entry.spell()
        return (
            f"<strong>{shown.numbers}</strong>" if shown.is_best else shown.numbers
        ) + shown.suffix

    (headings, *rows), _ = _list_rows(table)
    lines = ['<table class="paper" style="white-space: nowrap"><thead><tr>']
    lines += [f'<th scope="col">{words(name)}</th>' for name in headings]
    lines.append("</tr></thead><tbody>")
    for label, *cells in rows:
        kind = ' class="total"' * all(isinstance(cell, TotalCell) for cell in cells)
        fields = "".join(f"<td>{field(cell)}</td>" for cell in cells)
        lines.append(f'<tr{kind}><th scope="row">{words(label)}</th>{fields}</tr>')
    return "\n".join([*lines, "</tbody></table>"])


def _format_csv(rows: list[list[Any]], chosen: int | None) -> str:
    def field(cell: Any) -> Any:
        if isinstance(cell, EntryCell):
            cell = cell.entry.spell(chosen).plain
        if isinstance(cell, str):
            return spreadsheet_text(cell)
        return "" if pd.isna(cell) else cell

    text = io.StringIO()
    csv.writer(text).writerows(map(field, row) for row in rows)
    return text.getvalue()


def _format_cell(
    cell: Any, digits: int, words: Callable[[str], str], number: Callable[[str], str]
) -> str:
    if pd.isna(cell):
        return number(MISSING)
    if isinstance(cell, Real) and not isinstance(cell, Integral):
        return number(number_text(float(cell), digits))
    return words(printable(cell))


def _format_markdown(
    rows: list[list[Any]], numeric: list[bool], digits: int, chosen: int | None, legend: str
) -> str:
    def words(text: str) -> str:
        return _MARKDOWN_SIGNS.sub(r"\\\g<0>", text)

    def field(cell: Any) -> str:
        if not isinstance(cell, EntryCell):
            return _format_cell(cell, digits, words, str)
        shown = cell.entry.spell(chosen)
        return (f"**{shown.numbers}**" if shown.is_best else shown.numbers) + shown.suffix

    cells = [[field(cell) for cell in row] for row in rows]
    cells.insert(1, ["---:" if right else "---" for right in numeric])
    table = "".join(f"| {' | '.join(row)} |\n" for row in cells)
    return table + (f"\n{words(legend)}\n" if legend else "")


def _format_latex(rows: list[list[Any]], numeric: list[bool], digits: int, note: str) -> str:
    lines = [
        latex.latex_row(
            [_format_cell(cell, digits, latex.latex_words, latex.latex_number) for cell in row]
        )
        for row in rows
    ]
    parts = latex.tabular("".join("r" if right else "l" for right in numeric), lines[0], lines[1:])
    if note:
        parts.append(rf"\par{{\footnotesize Note: {latex.latex_words(note)}\par}}")
    return "\n".join(parts) + "\n"
