"""An MkDocs hook that turns TeX into MathML, which browsers typeset with no script or network."""

import html
import logging
import re

from latex2mathml.converter import convert
from mkdocs.structure.pages import Page

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
THIN = '<mspace width="0.17em"/>'
# Where the converter's spacing differs from TeX's.
SPACING = {
    "<mi>&#x0007E;</mi>": "<mo>&#x0223C;</mo>",
    "<mo>&#x0002F;</mo>": '<mo lspace="0" rspace="0">/</mo>',
    "<mi>log</mi><m": f"<mi>log</mi>{THIN}<m",
    "</mi><mi>log</mi>": f"</mi>{THIN}<mi>log</mi>",
}
log = logging.getLogger("mkdocs.hooks.mathematics")


def on_page_content(content: str, page: Page, **_: object) -> str:
    def typeset(formula: re.Match[str]) -> str:
        tag, tex = formula[1], html.unescape(formula[2]).strip()
        mathml = convert(tex, display="block" if tag == "div" else "inline")
        for given, wanted in SPACING.items():
            mathml = mathml.replace(given, wanted)
        # The converter passes on a command that it does not know as text.
        for command in re.findall(r"\\\w+", mathml):
            log.warning("%s: %s cannot be typeset.", page.file.src_uri, command)
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return FORMULA.sub(typeset, content)
