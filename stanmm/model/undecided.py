"""The section in which `stanmm init` lists the choices that a table did not settle."""

from typing import Any

from stanmm.errors import InputError, listing


def refuse_undecided(section: Any) -> None:
    """The rest of such a file is a draft, which takes the first candidate of each choice."""
    choices = section if isinstance(section, dict) else {}
    lines = [
        f"\n  --{flag}: {listing(given, 20) if isinstance(given, list) else given}"
        for flag, given in choices.items()
    ]
    raise InputError(
        f"The model file has choices that are still undecided:{''.join(lines)}\n"
        "Run `stanmm init` again with those flags. Or make the rest of the file say what you "
        "mean, and delete its section [undecided]."
    )
