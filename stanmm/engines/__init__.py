"""Engines run a Stan program on its data. They know nothing of trials."""

from stanmm.engines.base import Engine, Request, Run
from stanmm.engines.cmdstan import CmdStan
from stanmm.engines.embedded import Embedded
from stanmm.errors import InputError

ENGINES: dict[str, type[Engine]] = {"cmdstan": CmdStan, "embedded": Embedded}


def choose_engine(name: str) -> type[Engine]:
    """The named engine; "auto" takes CmdStan wherever it works."""
    if name == "auto":
        return CmdStan if CmdStan.status()[0] else Embedded
    works, why = ENGINES[name].status()
    if not works:
        raise InputError(f"The {name} engine cannot run here: {why}")
    return ENGINES[name]


__all__ = ["ENGINES", "Engine", "Request", "Run", "choose_engine"]
