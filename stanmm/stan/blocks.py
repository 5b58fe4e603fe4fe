"""The blocks that a component's template can fill, each by a macro of that name.

A template leaves out the blocks that it does not need, so a misspelt name would drop its Stan in
silence: a prior, for instance. Hence this list.
"""

import re
from collections.abc import Iterable

from stanmm.errors import suggest

TUNED = (
    "data",
    "late_data",  # data whose sizes are declared by other components
    "transformed_data",
    "parameters",
    "transformed_parameters",
    "predictor",
    "priors",
    "likelihood",
    "generated_quantities",
)
PLAIN = (
    "plain_data",
    "plain_parameters",
    "plain_transformed",
    "plain_term",
    "plain_priors",
    "plain_likelihood",
    "plain_generated",
)
# Pieces that one component writes inside another's block.
OF_A_PART = ("density", "kernels", "log_zero", "plain_outcome")
OF_RESIDUALS = ("groups", "whitened")
OF_ELEMENTS = ("coordinates", "plain_root", "precision", "shift")
BLOCKS = (*TUNED, *PLAIN, *OF_A_PART, *OF_RESIDUALS, *OF_ELEMENTS)
DEFINITION = re.compile(r"\bmacro\s+(\w+)\s*\(")


class TemplateError(RuntimeError):
    """A fault in stanmm's own templates, never in a user's input."""


def check_block(name: str) -> None:
    if name not in BLOCKS:
        raise TemplateError(f"A template asks for the block {name!r}. {suggest(name, BLOCKS)}")


def check_macros(template: str, source: str, every_source: Iterable[str]) -> None:
    """Each macro of a component must fill a block, or be called or imported by some template."""
    helpers = [name for name in DEFINITION.findall(source) if name not in BLOCKS]
    every = "\n".join(every_source) if helpers else ""
    for name in helpers:
        called = re.search(rf"(?<![\w.]){name}\s*\(", DEFINITION.sub("", source))
        if not called and not re.search(rf"from \"{template}\" import [^%]*\b{name}\b", every):
            raise TemplateError(
                f"{template} defines the macro {name!r}, which is not a block and is never "
                f"called. {suggest(name, BLOCKS)}"
            )
