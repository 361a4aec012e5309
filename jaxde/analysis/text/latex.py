"""Tables as LaTeX, in which every name stays text."""

import re
from collections.abc import Sequence
from typing import Any

from jaxde._text import printable
from jaxde.analysis.text.paper_cells import WORSE, EntryCell, Spelling, TotalCell
from jaxde.analysis.wording import MISSING

_SIGNS = str.maketrans(
    {
        **{sign: f"\\{sign}" for sign in "&%$#_{}"},
        # At the start of a row, these would be read as options of the \\ before it.
        **{sign: f"{{{sign}}}" for sign in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma "
    "sigma tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi "
    "Omega epsilon pm le ge approx infty"
)
# pdfLaTeX stops at these in text, and names such as (μ,λ)-ES are common.
_SYMBOLS = str.maketrans(
    {
        sign: "$o$" if name == "o" else f"$\\{name}$"
        for sign, name in zip(
            "αβγδεζηθικλμνξοπρςστυφχψωΓΔΘΛΞΠΣΥΦΨΩϵ±≤≥≈∞", _GREEK.split(), strict=True
        )
    }
    | {WORSE: "$-$", MISSING: "--", '"': r'\texttt{"}', "`": r"\`{}"}
)
# In points: the room on a page, and the width of a cell and the height of a row, for a std beside
# its mean and for one under it.
_PAGE = 450, 520
_BESIDE, _UNDER = (118, 12), (62, 21)
_LINES_ON_A_PAGE = 70
# These shrink a table that is too large, and do nothing without the package graphicx.
_FIT = (
    r"\noindent\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
    r"\resizebox{!}{\ifdim\height>.8\textheight.8\textheight\else\height\fi}{%",
)


def latex_words(text: str) -> str:
    return text.translate(_SIGNS)


def latex_number(text: str) -> str:
    if text == MISSING:
        return "--"
    mantissa, _, exponent = text.replace("inf", r"\infty").partition("e")
    return rf"${mantissa} \times 10^{{{int(exponent)}}}$" if exponent else f"${mantissa}$"


def tabular(columns: str, heading: str, lines: Sequence[str], position: str = "") -> list[str]:
    top = [rf"\begin{{tabular}}{position}{{{columns}}}", r"\toprule", heading, r"\midrule"]
    return [*top, *lines, r"\bottomrule", r"\end{tabular}"]


def latex_row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def format_paper_latex(rows: list[list[Any]], digits: int | None, note: str) -> str:
    """A paper's table, whose first row is its headings, in as many parts as it needs pages."""
    headings, *body = rows
    is_stacked = _scale_to_fit(rows, *_UNDER) > _scale_to_fit(rows, *_BESIDE)
    is_total = [all(isinstance(cell, TotalCell) for cell in row[1:]) for row in body]
    pages: list[list[str]] = [[]]
    for at, row in enumerate(body):
        lines = _format_row(row, digits, is_stacked)
        if not is_total[at] and len(pages[-1]) + len(lines) > _LINES_ON_A_PAGE:
            pages.append([])
        pages[-1] += [r"\midrule"] * (at > 0 and is_total[at] > is_total[at - 1]) + lines
    parts = [
        "% Needs \\usepackage{booktabs}, and \\usepackage{graphicx} to shrink to the page.",
        r"\begingroup\providecommand{\resizebox}[3]{#3}\setlength{\tabcolsep}{5pt}%",
        *[r"\renewcommand{\arraystretch}{0.8}%"] * is_stacked,
    ]
    heading = latex_row([_words(cell) for cell in headings])
    for lines in pages:
        *table, end = tabular("l" * len(headings), heading, lines, "[b]")
        parts += [*_FIT, *table, end + r"}}\par\smallskip"]
    if note:
        parts.append(rf"{{\scriptsize\noindent {_words(note)}\par}}")
    return "\n".join([*parts, r"\endgroup"]) + "\n"


def _scale_to_fit(rows: list[list[Any]], width: int, height: int) -> float:
    return min(1, _PAGE[0] / (width * len(rows[0])), _PAGE[1] / (height * min(len(rows), 40)))


def _format_row(row: list[Any], digits: int | None, is_stacked: bool) -> list[str]:
    cells = [
        _format_entry(cell.entry.spell(digits), is_stacked)
        if isinstance(cell, EntryCell)
        else (_words(cell), "")
        for cell in row
    ]
    upper, lower = zip(*cells, strict=True)
    return [latex_row(upper), latex_row(lower) + "[2pt]"] if any(lower) else [latex_row(upper)]


def _format_entry(cell: Spelling, is_stacked: bool) -> tuple[str, str]:
    """A cell's line, and the one below it."""

    def styled(text: str) -> str:
        # The hyphen of an exponent is narrower than a plus, and columns would not line up.
        text = text.replace("-", "$-$").replace("+", "$+$").replace("±", r"$\pm$")
        return rf"\textbf{{\boldmath {text}}}" if cell.is_best and text else text

    mark = rf"\,${cell.mark.replace(WORSE, '-')}$" * bool(cell.mark)
    feasible = f" ({cell.feasible})" * bool(cell.feasible)
    if not is_stacked:
        return styled(cell.numbers) + feasible + mark, ""
    spread = (styled(f"±{cell.std}" * bool(cell.std)) + feasible).strip()
    return styled(cell.mean) + mark, rf"{{\footnotesize {spread}}}" * bool(spread)


def _words(cell: Any) -> str:
    # Doubled, these would be joined into a dash or a quotation mark.
    apart = re.sub(r"([-',])(?=\1)", r"\1{}", latex_words(printable(cell)))
    return apart.translate(_SYMBOLS)
