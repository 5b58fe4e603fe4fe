"""A first model file for a table. What the table does not settle is asked, or left undecided."""

from pathlib import Path

from stanmm.cli.starter.choices import Choices
from stanmm.cli.starter.drafting import draft_model
from stanmm.cli.starter.text import as_text


def starter_file(
    data: Path, target: Path, sheet: str | None, choices: Choices | None = None
) -> str:
    """The text of a model file that will be saved as `target`."""
    choices = choices or Choices()
    return as_text(draft_model(data, target.absolute().parent, sheet, choices), choices)
