"""The interface that every method of inference keeps."""

from abc import ABC, abstractmethod
from typing import Any

from stanmm.engines import Run
from stanmm.inference.tuning import Tuning
from stanmm.stan.program import Program


class Method(ABC):
    """A source of draws for one program: NUTS, NUTS with Gibbs moves, or the bootstrap.

    `data` is the program's data as a fit keeps it, `info` is what the fit records of the method,
    and `seed` belongs to the latest run.
    """

    info: dict[str, Any]

    def __init__(self, program: Program, tuning: Tuning, progress: bool) -> None:
        assert tuning.sampler.seed is not None
        self.program, self.tuning, self.progress = program, tuning, progress
        self.data, self.seed = program.data(tuning.pilot), tuning.sampler.seed

    @abstractmethod
    def sample(self, draws: int, step_factor: float = 1.0) -> Run:
        """The next `draws` of each chain, after a warm-up if they are the first.

        A later run's step size is `step_factor` times that of the run before.
        """
