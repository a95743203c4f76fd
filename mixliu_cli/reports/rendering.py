"""Tables as terminal text, Markdown and LaTeX. Users' own text stays text in each."""

import re
from textwrap import fill

from tabulate import tabulate

from mixliu_cli.reports.measures import MEASURES
from mixliu_cli.reports.tables import Table

WIDTH = 80
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",
    "`": "",
    "ρ": r"$\rho$",
    "–": "--",
} | {symbol: f"\\{symbol}" for symbol in "&%$#_{}"}


def as_text(table: Table) -> str:
    """Within 80 columns, with each row's standard errors on the line below it."""
    labels = [("Method", ""), *((method, algorithm) for method, algorithm, _ in table.rows)]
    widths = [max(len(label[side]) for label in labels) for side in (0, 1)]
    with_errors = any(cell.error for *_, cells in table.rows for cell in cells)
    margin, last_method = ["", "Method"], None
    for method, algorithm, _ in table.rows:
        margin.append(f"{method if method != last_method else '':{widths[0]}} {algorithm}")
        margin += [""] * with_errors
        last_method = method

    pages = [[line.ljust(sum(widths) + 1) for line in margin]]
    blank = pages[0]
    for group in range(len(table.groups)):
        block = _text_block(table, group, with_errors)
        if len(pages[-1][0]) + len(block[0]) > WIDTH and pages[-1] is not blank:
            pages.append(blank)
        pages[-1] = [left + right for left, right in zip(pages[-1], block, strict=True)]
    body = "\n\n".join("\n".join(line.rstrip() for line in page) for page in pages)
    return f"{fill(table.title, WIDTH)}\n{body}"


def _text_block(table: Table, group: int, with_errors: bool) -> list[str]:
    columns = []
    for place, letter in enumerate(table.letters, group * len(table.letters)):
        column = [letter]
        for *_, cells in table.rows:
            cell = cells[place]
            column += [cell.value] + [f"±{cell.error}" if cell.error else ""] * with_errors
        columns.append([entry.rjust(max(map(len, column))) for entry in column])
    lines = [table.groups[group], *map(" ".join, zip(*columns, strict=True))]
    return [line.rjust(max(map(len, lines)) + 2) for line in lines]


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&#~])", r"\\\1", text)


def as_markdown(table: Table) -> str:
    headers = ["Method", "Algorithm", *(f"{g}, {c}" for g in table.groups for c in table.letters)]
    rows = [[markdown_text(m), a, *map(str, cells)] for m, a, cells in table.rows]
    return f"### {table.title}\n\n{tabulate(rows, headers, 'github', disable_numparse=True)}"


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def as_latex(table: Table, study: str) -> str:
    """Needs the booktabs package."""
    span = len(table.letters)
    starts = range(3, 3 + span * len(table.groups), span)
    title = (MEASURES[table.measure].latex if table.measure else "") + latex_text(table.caption)
    groups = [rf"\multicolumn{{{span}}}{{c}}{{{latex_text(group)}}}" for group in table.groups]
    lines = [
        r"\begin{table}[htbp]\centering\scriptsize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{title}. {latex_text(study)}}}",
        rf"\begin{{tabular}}{{ll{'r' * span * len(table.groups)}}}",
        r"\toprule",
        " & ".join(["", "", *groups]) + r" \\",
        "".join(rf"\cmidrule(lr){{{start}-{start + span - 1}}}" for start in starts),
        " & ".join(["Method", "Algorithm", *table.letters * len(table.groups)]) + r" \\",
    ]
    last_method = None
    for method, algorithm, cells in table.rows:
        if method != last_method:
            lines.append(r"\midrule")
        row = [method if method != last_method else "", algorithm, *map(str, cells)]
        lines.append(" & ".join(map(latex_text, row)) + r" \\")
        last_method = method
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{table}"])
