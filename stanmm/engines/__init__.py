"""Engines run a Stan program on its data. They know nothing of trials."""

from typing import Any

from stanmm.engines.base import CompileError, Declarations, Engine, Request, Run
from stanmm.engines.cmdstan import CmdStan
from stanmm.engines.embedded import Embedded
from stanmm.errors import InputError, SamplingError

ENGINES: dict[str, type[Engine]] = {"cmdstan": CmdStan, "embedded": Embedded}


def choose_engine(name: str) -> type[Engine]:
    """The named engine; "auto" takes CmdStan wherever it works."""
    if name == "auto":
        return CmdStan if CmdStan.status()[0] else Embedded
    works, why = ENGINES[name].status()
    if not works:
        raise InputError(f"The {name} engine cannot run here: {why}")
    return ENGINES[name]


def start_engine(name: str, code: str, data: dict[str, Any], progress: bool = False) -> Engine:
    """Under "auto", the embedded engine stands in for a CmdStan that cannot compile."""
    chosen, (can_stand_in, why) = choose_engine(name), Embedded.status()
    if chosen is Embedded and not can_stand_in:
        raise SamplingError(f"No engine can run here. {why} {CmdStan.status()[1]}")
    try:
        return chosen(code, data, progress)
    except CompileError as error:
        if name != "auto" or not can_stand_in:
            raise
        engine = Embedded(code, data, progress)
        engine.fallback = (
            "CmdStan could not compile the program, so the embedded engine ran it. Run with "
            f'engine = "cmdstan" to see the whole error, which ends: {str(error).strip()[-200:]}'
        )
        return engine


def reader_of(code: str) -> tuple[type[Engine], Declarations]:
    """A program's declarations, and the engine whose stanc gave them.

    The embedded one is asked first, whichever will sample. CmdStan's may be another version of
    Stan, so it is asked where that one does not load or refuses the program.
    """
    errors: list[SamplingError] = []
    for engine in (Embedded, CmdStan):
        if engine.status()[0]:
            try:
                return engine, engine.declarations(code)
            except CompileError as error:
                errors.append(error)
    raise errors[0] if errors else SamplingError(f"No engine can run here: {Embedded.status()[1]}")


__all__ = ["ENGINES", "Engine", "Request", "Run", "choose_engine", "reader_of", "start_engine"]
