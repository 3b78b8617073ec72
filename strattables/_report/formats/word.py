"""Word files with real tables, ruled as journals rule them."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..document import Document, Figure, one_line, typeset
from ..extras import require
from . import fitting
from .fitting import Setting

_UPRIGHT, _ON_ITS_SIDE = 468, 648  # points between margins of one inch on Letter paper
_WIDEST_TYPE = 1.17  # leaves room for the font that stands in where Times is lacking
_TYPE_POINTS = 9
_GAP = 11  # the margins of a cell
_STEPS = ((9, False), (8, False), (9, True), (8, True))


def _write(paragraph: Any, text: str, bold: bool = False, points: float = _TYPE_POINTS) -> None:
    from docx.shared import Pt

    run = paragraph.add_run(text)
    run.bold, run.font.size = bold, Pt(points)
    paragraph.paragraph_format.line_spacing = 1
    paragraph.paragraph_format.space_before = paragraph.paragraph_format.space_after = Pt(2)


def _rule(row: Any, *edges: str) -> None:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    for cell in row._tr.tc_lst:
        borders = OxmlElement("w:tcBorders")
        for edge in edges:
            borders.append(OxmlElement(f"w:{edge}", {qn("w:val"): "single", qn("w:sz"): "6"}))
        cell.get_or_add_tcPr().insert_element_before(borders, "w:vAlign")


def _add_table(file: Any, fit: Setting, page: float) -> None:
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.shared import Pt

    table, count = fit.table, len(fit.table.columns)
    grid, spare = file.add_table(0, count), page - sum(fit.widths) - _GAP * count
    grid.autofit = False
    for column, width in zip(grid.columns, fit.widths, strict=True):
        column.width = Pt(width + _GAP + max(spare, 0) / count)
    header = ["\n".join(map(one_line, column.lines)) for column in table.columns]
    indent = 0
    for row in [header, *table.rows]:
        added = grid.add_row()
        added._tr.get_or_add_trPr().append(OxmlElement("w:cantSplit"))
        cells = added.cells
        if isinstance(row, str):
            paragraph, indent = cells[0].merge(cells[-1]).paragraphs[0], 8
            _write(paragraph, one_line(row), True, fit.size)
            paragraph.paragraph_format.keep_with_next = True
            continue
        for cell, text, column in zip(cells, row, table.columns, strict=True):
            if row is header:
                cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
            else:
                lines = fitting.pieces(text, fit.stacked)
                text = (
                    typeset(text)
                    if len(lines) == 1
                    else "\n".join(map(typeset, map(Figure, lines)))
                )
            _write(cell.paragraphs[0], text, row is header, fit.size)
            if column.numeric:
                cell.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.RIGHT
        cells[0].paragraphs[0].paragraph_format.left_indent = Pt(indent)
    grid.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
    _rule(grid.rows[0], "top", "bottom")
    _rule(grid.rows[-1], "bottom")
    _write(spacer := file.add_paragraph(), "", points=2)
    spacer.paragraph_format.line_spacing = Pt(3)


def _fits(document: Document, page: float, steps: Sequence[tuple[int, bool]]) -> list[Setting]:
    room, gap = (page - _GAP) / _WIDEST_TYPE, _GAP / _WIDEST_TYPE
    fits = (
        fit for table in document.tables for fit in fitting.fitted(table, room, gap, steps, 1.15)
    )
    return [fit._replace(widths=[_WIDEST_TYPE * width for width in fit.widths]) for fit in fits]


def save(document: Document, path: Path) -> None:
    """Write the report as a .docx file, on its side if a table is too wide to stand upright."""
    docx = require("docx", "python-docx", "docx")
    file = docx.Document()
    file.core_properties.author = file.core_properties.comments = ""
    file.styles["Normal"].font.name = "Times New Roman"
    section, page = file.sections[0], _UPRIGHT
    section.left_margin = section.right_margin = docx.shared.Inches(1)
    if len(fits := _fits(document, page, _STEPS[:2])) > len(document.tables):
        section.orientation, page = docx.enum.section.WD_ORIENT.LANDSCAPE, _ON_ITS_SIDE
        section.page_width, section.page_height = section.page_height, section.page_width
        fits = _fits(document, page, _STEPS)
    _write(title := file.add_paragraph(), one_line(document.title), bold=True, points=11)
    title.paragraph_format.keep_with_next = True
    for name, value in [*document.facts, *document.sizes]:
        _write(file.add_paragraph(), one_line(f"{name}: {value}"))
    for fit in fits:
        _add_table(file, fit, page)
    for note in document.notes:
        _write(file.add_paragraph(), one_line(note), points=8)
    file.save(str(path))
