"""What is settled before any sampling: what `stanmm check` refuses, and what it prints."""

from stanmm.diagnostics.cautions import cautions, refuse_lost_powers
from stanmm.diagnostics.meaningless import refuse_meaningless
from stanmm.diagnostics.roles import questions
from stanmm.estimand.request import check_reporting
from stanmm.estimand.words import estimand_lines
from stanmm.model.describe import data_facts, model_words
from stanmm.model.design import Design


def check_design(design: Design) -> None:
    """Refuse what a saved fit may hold but a new one should not."""
    refuse_lost_powers(design)
    refuse_meaningless(design)
    check_reporting(design)


def describe(design: Design) -> str:
    sections = {
        "Data": data_facts(design),
        "Model": model_words(design),
        "Priors": [f"{name}: {prior}" for name, prior in design.priors().items()],
        "Treatment effect": estimand_lines(design),
        "Notes": design.notes(),
        "Warnings": questions(design) + cautions(design),
    }
    return "\n".join("\n  ".join([title, *lines]) for title, lines in sections.items() if lines)
