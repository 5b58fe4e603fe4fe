"""The interface that every method of inference keeps."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from stanmm.engines import Run
from stanmm.inference.bookmark import Bookmark
from stanmm.inference.tuning import Tuning
from stanmm.stan.program import Program


class Method(ABC):
    """A source of draws for one program: NUTS, NUTS with Gibbs moves, or the bootstrap.

    `data` is the program's data as a fit keeps it, `info` is what the fit records of the method,
    and `seed` belongs to the latest run. `advance`, if set, is told of iterations as they are made.
    """

    info: dict[str, Any]
    advance: Callable[[int], object] | None = None

    def __init__(self, program: Program, tuning: Tuning, progress: bool) -> None:
        assert tuning.sampler.seed is not None
        self.program, self.tuning, self.progress = program, tuning, progress
        self.data, self.seed = program.data(tuning.pilot), tuning.sampler.seed

    @abstractmethod
    def sample(self, draws: int, step_factor: float = 1.0) -> Run:
        """The next `draws` of each chain, after a warm-up if they are the first.

        A later run's step size is `step_factor` times that of the run before.
        """

    @property
    def warm_up_due(self) -> int:
        """The iterations of warm-up that each chain's next draws need."""
        return 0

    def bookmark(self) -> Bookmark | None:
        """Where the chains stopped, if they can go on from there."""
        return None

    def go_on_from(self, bookmark: Bookmark | None, place: int) -> None:
        """Make the next draws follow those of another run.

        Without a bookmark they are new chains, with a seed of their own for each `place`.
        """
        entropy = np.random.SeedSequence([self.tuning.sampler.seed or 0, place, 3])
        self.seed = int(entropy.generate_state(1)[0] >> 1)
