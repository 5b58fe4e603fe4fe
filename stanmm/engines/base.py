"""The interface that both engines keep."""

from dataclasses import dataclass
from typing import Any

from stanmm.common.arrays import Array

STATISTICS = {
    "lp__": "lp",
    "accept_stat__": "acceptance_rate",
    "stepsize__": "step_size",
    "treedepth__": "tree_depth",
    "n_leapfrog__": "n_steps",
    "divergent__": "diverging",
    "energy__": "energy",
}
LONGEST_STEP_WARMUP = 149


@dataclass
class Request:
    """One run of NUTS. Without `adapt_metric`, warm-up tunes the step size alone."""

    seed: int
    chains: int
    warmup: int
    draws: int
    cores: int
    target_accept: float = 0.8
    max_depth: int = 10
    starts: list[dict[str, Array]] | None = None
    metric: Array | None = None
    adapt_metric: bool = True
    progress: str | None = None


@dataclass
class Run:
    """Variables and sampler statistics, each [chain, draw, ...]."""

    draws: dict[str, Array]
    statistics: dict[str, Array]


class Engine:
    """A program with its data, ready to sample."""

    name: str
    compile_seconds = 0.0

    def __init__(self, code: str, data: dict[str, Any], progress: bool = False) -> None:
        raise NotImplementedError

    @staticmethod
    def status() -> tuple[bool, str]:
        """Whether the engine works here, with its version or the reason that it does not."""
        raise NotImplementedError

    def sample(self, request: Request) -> Run:
        raise NotImplementedError
