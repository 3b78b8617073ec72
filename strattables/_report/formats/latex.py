"""LaTeX tables that fit the text width of the article class. Long ones run over pages."""

from __future__ import annotations

from ..document import Document, Figure, Table, label_column
from . import fitting
from .fitting import Setting
from .latex_text import escape

_PAGE, _GAP = 345.0, 8.0  # points
_SIZES = {8.7: r"\small", 8.0: r"\footnotesize", 7.5: r"\scriptsize"}  # by the width of their em
_STEPS = ((8.7, False), (8.0, False), (7.5, False), (8.7, True), (8.0, True), (7.5, True))
_MOST_LINES = 40  # of a table that floats


def _box(lines: list[str], align: str, anchor: str) -> str:
    if len(lines) < 2:
        return "".join(lines)
    return (
        rf"\begin{{tabular}}[{anchor}]{{@{{}}{align}@{{}}}}"
        + r" \\ ".join(lines)
        + r"\end{tabular}"
    )


def _text(text: str, ems: float) -> list[str]:
    return [escape(line) for line in fitting.lines(text, ems)]


def _header(fit: Setting) -> str:
    cells = []
    for column, width in zip(fit.table.columns, fit.widths, strict=True):
        lines = [piece for line in column.lines for piece in _text(line, width / fit.size)]
        cells.append(_box(lines, "r" if column.numeric else "l", "b"))
    return " & ".join(cells) + r" \\"


def _body(fit: Setting) -> tuple[list[str], int]:
    """Return the rows, and how many lines they take."""
    columns, rows, height, indent = fit.table.columns, [], 0, 0
    for row in fit.table.rows:
        if isinstance(row, str):
            room = (sum(fit.widths) + _GAP * (len(columns) - 1)) / fit.size / 1.2
            stacks, indent = [[rf"\textbf{{{line}}}" for line in _text(row, room)]], 1
            span = rf"\multicolumn{{{len(columns)}}}{{@{{}}l}}"
            rows.append(rf"{span}{{{_box(stacks[0], 'l', 't')}}} \\*")
        else:
            stacks = [
                [escape(Figure(x)) for x in fitting.pieces(cell, fit.stacked)]
                if isinstance(cell, Figure)
                else _text(cell, width / fit.size - indent)
                for cell, width in zip(row, fit.widths, strict=True)
            ]
            aligns = ("r" if column.numeric else "l" for column in columns)
            cells = (_box(stack, align, "t") for stack, align in zip(stacks, aligns, strict=True))
            rows.append(r"\quad " * indent + " & ".join(cells) + r" \\" + "[2pt]" * fit.stacked)
        height += max(map(len, stacks))
    return rows, height


def _table(fit: Setting, caption: str, is_long: bool) -> list[str]:
    kinds = "".join("r" if column.numeric else "l" for column in fit.table.columns)
    has_header = any(column.lines for column in fit.table.columns)
    head = [r"\toprule", *[_header(fit), r"\midrule"] * has_header]
    name, body = "longtable" if is_long else "tabular", [*_body(fit)[0], r"\bottomrule"]
    if is_long:
        first = [rf"\caption{{{caption}}} \\"] * bool(caption)
        head = [*first, *head, r"\endfirsthead", *head, r"\endhead"]
    lines = [f"{{{_SIZES[fit.size]}", rf"\begin{{{name}}}{{@{{}}{kinds}@{{}}}}", *head, *body]
    # Each longtable takes a number, with a caption or without.
    uncounted = r"\addtocounter{table}{-1}" * (is_long and not caption)
    return [*lines, rf"\end{{{name}}}\par}}{uncounted}" + r"\medskip" * (not is_long)]


def _paragraph(text: str) -> str:
    """Let even a word longer than the line break."""
    return " ".join(r"\allowbreak{}".join(_text(word, 20)) for word in text.split())


def render(document: Document) -> str:
    """Return the report as a table environment, or as longtables."""
    tables, facts = list(document.tables), [*document.facts, *document.sizes]
    if facts:
        tables.insert(0, Table([label_column("")] * 2, facts))
    fits = [fit for table in tables for fit in fitting.fitted(table, _PAGE, _GAP, _STEPS)]
    notes = [_paragraph(note) + r"\par" for note in document.notes]
    height = sum(_body(fit)[1] + 4 for fit in fits) + sum(1 + len(n) // 85 for n in document.notes)
    is_long, caption = height + len(document.title) // 60 > _MOST_LINES, _paragraph(document.title)
    if is_long:
        lines = [r"% Needs \usepackage{booktabs,longtable}", r"\begingroup"]
        lines.append(r"\setlength{\LTcapwidth}{\linewidth}\setlength{\LTpost}{4pt}")
    else:
        lines = [r"% Needs \usepackage{booktabs}", r"\begin{table}[htbp]", r"\centering"]
        lines += [rf"\caption{{{caption}}}", r"\smallskip"]
    lines.append(rf"\setlength{{\tabcolsep}}{{{_GAP / 2:g}pt}}")
    for place, fit in enumerate(fits):
        lines += _table(fit, caption * (place == 0), is_long)
    if notes:
        lines += [r"{\footnotesize\raggedright", *notes, "}"]
    return "\n".join([*lines, r"\endgroup" if is_long else r"\end{table}"])
