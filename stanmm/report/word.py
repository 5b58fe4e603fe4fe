"""A report as a Word document, with real tables and Word's own styles."""

import io
from pathlib import Path
from typing import Any

from stanmm.errors import InputError
from stanmm.model.names import printable
from stanmm.report.document import (
    ROWS_KEPT_TOGETHER,
    Block,
    Code,
    Document,
    Equation,
    Figure,
    Items,
    Paragraph,
    Table,
)
from stanmm.report.drawing import draw

try:
    import docx
    from docx.enum.style import WD_STYLE_TYPE
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn
    from docx.shared import Inches, Mm, Pt, RGBColor
except ImportError:
    raise InputError(
        "A Word report needs python-docx, which comes with stanmm's `word` extra: "
        "pip install python-docx"
    ) from None

WIDTH, TALLEST, DPI = 6.6, 8.5, 200  # inches, inside the margins of an A4 page
# Size in points, space after, and whether bold.
STYLES = {
    "Lead": (10.5, 8, True),
    "Aside": (8.5, 8, False),
    "Cell": (8.5, 1, False),
    "Small cell": (7, 1, False),
    "Code": (7.5, 8, False),
    "Caution": (10.5, 4, True),
}


def _element(tag: str, **attributes: Any) -> Any:
    return OxmlElement(f"w:{tag}", {qn(f"w:{k}"): str(v) for k, v in attributes.items()})


def _new_file(title: str) -> Any:
    file = docx.Document()
    properties, page = file.core_properties, file.sections[0]
    properties.title, properties.author, properties.comments = title[:255], "", ""
    page.page_width, page.page_height = Mm(210), Mm(297)
    page.left_margin = page.right_margin = Inches((Mm(210).inches - WIDTH) / 2)
    styles = file.styles
    styles["Normal"].font.name, styles["Normal"].font.size = "Calibri", Pt(10.5)
    styles["Normal"].paragraph_format.space_after = Pt(8)
    for name, (size, after, bold) in STYLES.items():
        style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size, style.font.bold = styles["Normal"], Pt(size), bold
        style.paragraph_format.space_after, style.paragraph_format.line_spacing = Pt(after), 1
    styles["Cell"].paragraph_format.space_before = Pt(1)
    styles["Aside"].paragraph_format.space_before = Pt(3)
    styles["Code"].font.name = "Courier New"
    styles["Caution"].font.color.rgb = RGBColor(0xA8, 0x48, 0x00)
    styles["Title"].font.size = Pt(20)
    caption = styles["Caption"]
    caption.font.color.rgb, caption.font.size = RGBColor(0, 0, 0), Pt(9.5)
    caption.paragraph_format.keep_with_next = True
    caption.paragraph_format.space_before, caption.paragraph_format.space_after = Pt(10), Pt(4)
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    _field(footer, "PAGE", "1")
    return file


def _field(paragraph: Any, instruction: str, value: str) -> None:
    field = _element("fldSimple", instr=instruction)
    field.append(paragraph.add_run(value)._r)
    paragraph._p.append(field)


def _caption(file: Any, kind: str, number: int, text: str) -> None:
    """Its number is a field, so that Word renumbers it when it is pasted into a paper."""
    paragraph = file.add_paragraph(f"{kind} ", "Caption")
    _field(paragraph, f"SEQ {kind} \\* ARABIC", str(number))
    paragraph.add_run(f". {printable(text)}")


def _rules(cell: Any, sides: list[str]) -> None:
    borders = _element("tcBorders")
    borders.extend(_element(side, val="single", sz=6, color="000000") for side in sides)
    cell._tc.get_or_add_tcPr().append(borders)


def _table(file: Any, block: Table) -> None:
    rows, repeats = [block.headings, *block.rows], [False, *block.repeats]
    table = file.add_table(len(rows), len(rows[0]))
    style = file.styles["Small cell" if block.crowded else "Cell"].style_id
    table.autofit = False
    widths = [Inches(WIDTH * share) for share in block.widths]
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    for i, (row, texts) in enumerate(zip(table.rows, rows, strict=True)):
        flags = ["cantSplit", *["tblHeader"] * (i == 0)]
        row._tr.get_or_add_trPr().extend(map(_element, flags))
        sides, last = ["top", "bottom"] if i == 0 else ["bottom"], i == len(rows) - 1
        together = i == 0 or len(rows) <= ROWS_KEPT_TOGETHER and not last or last and block.note
        for j, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            cell.width, paragraph = widths[j], cell.paragraphs[0]
            paragraph._p.style = style  # by id, since a search by name for each cell is slow
            paragraph.paragraph_format.keep_with_next = bool(together)
            paragraph.alignment = None if j < block.stubs else WD_ALIGN_PARAGRAPH.RIGHT
            paragraph.add_run("" if j == 0 and repeats[i] else text).bold = i == 0 or None
            if i == 0 or last:
                _rules(cell, sides)
    file.add_paragraph(printable(block.note), "Aside")


def _figure(file: Any, block: Figure, private: bool) -> None:
    drawing = draw(block, private, dpi=DPI)
    if not drawing.image:
        file.add_paragraph(printable(drawing.failure))
        return
    picture = file.add_picture(io.BytesIO(drawing.image), Inches(min(drawing.inches, WIDTH)))
    if (shrink := Inches(TALLEST) / picture.height) < 1:
        picture.width, picture.height = int(picture.width * shrink), Inches(TALLEST)
    picture._inline.docPr.set("descr", printable(block.alt))


def _add(file: Any, document: Document, block: Block) -> None:
    match block:
        case Paragraph():
            style = None if block.style == "plain" else block.style.capitalize()
            file.add_paragraph(printable(block.typeset), style)
        case Items():
            if block.opening:
                style = "Caution" if block.style == "caution" else None
                opening = file.add_paragraph(printable(block.opening), style)
                opening.paragraph_format.keep_with_next = True
            for item in block.items:
                file.add_paragraph(
                    printable(item), "Aside" if block.style == "aside" else "List Bullet"
                )
        case Table():
            _caption(file, "Table", document.number(block), block.caption)
            _table(file, block)
        case Figure():
            _caption(file, "Figure", document.number(block), block.caption)
            _figure(file, block, document.private)
        case Equation():
            paragraph = file.add_paragraph()
            for text, subscript in block.runs:
                paragraph.add_run(printable(text))
                paragraph.add_run(printable(subscript)).font.subscript = True
        case Code():
            file.add_paragraph(printable(block.text.rstrip()), "Code")


def write_word(document: Document, path: Path) -> None:
    document = document.on_paper()
    file = _new_file(printable(document.title))
    file.add_heading(printable(document.title), 0)
    for level, sections in ((1, document.sections), (2, document.appendix)):
        if level == 2:
            file.add_heading("Appendix", 1).paragraph_format.page_break_before = True
        for section in sections:
            file.add_heading(printable(section.title), level)
            for block in section.blocks:
                _add(file, document, block)
    file.save(str(path))
