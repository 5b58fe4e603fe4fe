"""A first model file for a table. What the table does not settle is asked, or left undecided."""

from pathlib import Path

from stanmm.cli.starter.choices import Choices
from stanmm.cli.starter.drafting import draft_model
from stanmm.cli.starter.text import as_text
from stanmm.errors import InputError


def starter_file(
    data: Path, target: Path, sheet: str | None, choices: Choices | None = None
) -> str:
    """The text of a model file that will be saved as `target`."""
    choices = choices or Choices()
    try:
        draft = draft_model(data, target.absolute().parent, sheet, choices)
    except InputError as error:
        if not choices.undecided:
            raise
        raise InputError(
            f"{error}\nThe cause may be an open choice, for which the first candidate was tried:\n"
            + choices.still_open()
        ) from error
    return as_text(draft, choices)
