"""The interface that both engines keep."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from stanmm.common.arrays import Array
from stanmm.errors import SamplingError

STATISTICS = {
    "lp__": "lp",
    "accept_stat__": "acceptance_rate",
    "stepsize__": "step_size",
    "treedepth__": "tree_depth",
    "n_leapfrog__": "n_steps",
    "divergent__": "diverging",
    "energy__": "energy",
}

Advance = Callable[[int], object]


class CompileError(SamplingError):
    """The engine is here, but could not build the program."""


@dataclass
class Request:
    """One run of NUTS. With no `warmup`, the metric and the step size stay as given.

    `metric` is the inverse metric: a vector for a diagonal one, or a matrix for a dense one.

    `progress` is called in the caller's thread with each number of further iterations, summed
    over the chains. The numbers add up to `chains * (warmup + draws)`.
    """

    seed: int
    chains: int
    warmup: int
    draws: int
    cores: int
    target_accept: float = 0.8
    max_depth: int = 10
    starts: list[dict[str, Array]] | None = None
    metric: Array | None = None
    step_size: float | None = None
    start_radius: float = 1.0
    progress: Advance | None = None

    @property
    def metric_kind(self) -> str:
        """Stan's name for the form of the metric."""
        return "dense_e" if self.metric is not None and self.metric.ndim == 2 else "diag_e"


@dataclass
class Run:
    """Variables and sampler statistics, each [chain, draw, ...].

    After a warm-up, `metric` is the mean of the chains' adapted inverse metrics.
    """

    draws: dict[str, Array]
    statistics: dict[str, Array]
    metric: Array | None = None


@dataclass(frozen=True)
class Declarations:
    """What stanc, the Stan compiler, finds in a program's data and parameters blocks, in order.

    Each parameter maps to the compiler's own description of its constraint and its sizes. Those
    are only to be compared with others from the same compiler.
    """

    data: list[str]
    parameters: dict[str, str]


def described(parameters: list[str], compiled: str) -> dict[str, str]:
    """Each parameter's constraint and sizes, from stanc's intermediate form of the program.

    That form reads the parameters in their order, each by one call of `FnReadParam`.
    """
    calls = re.findall(r"\(FnReadParam\s+(\(constrain.*?)\(mem_pattern", compiled, re.DOTALL)
    return dict(zip(parameters, calls[: len(parameters)], strict=True))


class Engine:
    """A program with its data, ready to sample."""

    name: str
    compile_seconds = 0.0
    fallback = ""  # why this engine stands in for another

    def __init__(self, code: str, data: dict[str, Any], progress: bool = False) -> None:
        raise NotImplementedError

    @staticmethod
    def status() -> tuple[bool, str]:
        """Whether the engine works here, with its version or the reason that it does not."""
        raise NotImplementedError

    @staticmethod
    def declarations(code: str) -> Declarations:
        """Ask the engine's own stanc. This takes a fraction of a second, and builds nothing."""
        raise NotImplementedError

    def sample(self, request: Request) -> Run:
        raise NotImplementedError
