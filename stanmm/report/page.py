"""A report as HTML: one page that needs nothing else."""

import base64
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup

from stanmm.model.names import printable
from stanmm.report.contents import document_of
from stanmm.report.document import ROWS_KEPT_TOGETHER, Document
from stanmm.report.drawing import draw

LETTERS_ON_A_PHONE = 44


def as_html(document: Document) -> str:
    environment = jinja2.Environment(
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
    )
    environment.filters["base64"] = lambda image: Markup(base64.b64encode(image).decode())
    text = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    return environment.from_string(text).render(
        document=document,
        kind=lambda block: type(block).__name__,
        draw=lambda figure: draw(figure, document.private),
        short=ROWS_KEPT_TOGETHER,
        phone=LETTERS_ON_A_PHONE,
    )


def report_html(fit: Any, data: bool) -> str:
    return as_html(document_of(fit, data))
