"""A report as LaTeX, with its figures as PDF files in a folder beside it.

Letters outside ASCII stay as they are in the text. The preamble says how to print each of them.
"""

import re
import unicodedata
import warnings
from importlib import resources
from pathlib import Path

import jinja2
from pylatexenc.latexencode import get_builtin_uni2latex_dict

from stanmm.errors import FitWarning, listing
from stanmm.model.names import printable
from stanmm.report.document import LONGEST_WORD, ROWS_KEPT_TOGETHER, Block, Document, Table
from stanmm.report.drawing import draw

SYMBOLS = get_builtin_uni2latex_dict()
# Those that TeX obeys, that start an optional argument, or that a font joins to their neighbours.
SPECIAL = {letter: f"{{{SYMBOLS[ord(letter)]}}}" for letter in "\\{}$&#%_~"}
SPECIAL |= {"<": r"{\textless}", ">": r"{\textgreater}"}
SPECIAL |= {"^": r"{\textasciicircum}", "`": r"{\textasciigrave}", '"': r"{\textquotedbl}"}
SPECIAL |= {"[": "{[}", "]": "{]}", "*": "{*}", "\n": " ", "\u00a0": "~"}
PIECE = 6  # letters between the places where a long word may break


def escaped(text: object, code: bool = False) -> str:
    """Text that LaTeX prints as it is. A line can break inside a word too long for its column."""
    found = []
    for word in re.split("( )", unicodedata.normalize("NFC", printable(text))):
        long = len(word) > LONGEST_WORD and "\u00a0" not in word
        for k, letter in enumerate(word):
            if k and (long and k % PIECE == 0 or unicodedata.east_asian_width(letter) == "W"):
                found.append(r"\allowbreak{}")
            if k and letter == word[k - 1] and letter in "-,'":
                found.append(r"\kern0pt{}")
            found.append("\\ " if code and letter == " " else SPECIAL.get(letter, letter))
    return "".join(found)


def _definitions(text: str) -> tuple[list[str], list[str]]:
    """How to print each letter outside ASCII, and the letters that only a system font has."""
    lines, foreign = [], []
    for letter in sorted({letter for letter in text if not letter.isascii()}):
        symbol, other = SYMBOLS.get(ord(letter), ""), rf"\otherletter{{{ord(letter):04X}}}"
        script = unicodedata.name(letter, "").split(" ")[0]
        if not symbol or script == "CYRILLIC" or re.search(r"\\(fontenc|text\{|mathscr)", symbol):
            foreign.append(letter)
            symbol = other
        else:  # some need packages that a user may lack
            for macro in set(re.findall(r"\\[a-zA-Z]+", symbol)) - {r"\ensuremath"}:
                symbol = rf"\ifdefined{macro} {{{symbol}}}\else{other}\fi"
        lines.append(rf"\letteras{{{letter}}}{{{ord(letter):04X}}}{{{symbol}}}")
    return lines, foreign


def _room(block: Block) -> int:
    """The lines that should be left on a page for this to start there."""
    if isinstance(block, Table):
        return 8 + (len(block.frame) if len(block.frame) <= ROWS_KEPT_TOGETHER else 0)
    return 2


def figure_folder(path: Path) -> str:
    """A name that is safe in TeX, whatever the file's own is."""
    return (
        re.sub(r"[^A-Za-z0-9-]", lambda m: "_" if m[0] in "_ " else f"{ord(m[0]):x}", path.stem)
        + "_figures"
    )


def write_latex(document: Document, path: Path) -> dict[str, bytes]:
    """Write the text, and return the figures by their paths from its folder."""
    document = document.on_paper()
    drawings = [draw(figure, document.private, "pdf") for figure in document.figures]
    files = [f"{figure_folder(path)}/figure-{k + 1}.pdf" for k in range(len(drawings))]
    environment = jinja2.Environment(
        "<%", "%>", "<<", ">>", "<#", "#>", trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["tex"] = escaped
    template = resources.files(__package__).joinpath("report.tex").read_text("utf-8")
    parts = environment.from_string(template).make_module(
        {"document": document, "kind": lambda block: type(block).__name__}
        | {"drawings": drawings, "files": files, "room": _room}
    )
    body = vars(parts)["body"]()
    definitions, foreign = _definitions(body)
    path.write_text(vars(parts)["preamble"](definitions, foreign) + body, encoding="utf-8")
    if foreign:
        warnings.warn(
            f"{path.name} has letters that pdflatex cannot print ({listing(foreign)}), and shows "
            "their code points. lualatex prints them if a font such as Noto Sans is installed.",
            FitWarning,
            stacklevel=3,
        )
    return {name: one.image for name, one in zip(files, drawings, strict=True) if one.image}
