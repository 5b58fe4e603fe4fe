"""`Model`: a specification that can be checked, written as Stan, and fitted."""

from typing import Any

import pandas as pd

from stanmm.api.fit import Fit, StagedFit, announcing
from stanmm.api.saved import read_fit
from stanmm.common.settings import unknown_keys
from stanmm.diagnostics.before_sampling import check_design, describe
from stanmm.errors import InputError
from stanmm.inference.collapse import refuse_collapse
from stanmm.inference.fitting import fit_design
from stanmm.inference.pilot import fit_pilot
from stanmm.model.design import Design
from stanmm.model.options import Sampler
from stanmm.model.specification import Specification
from stanmm.posterior.predict import prior_predictive
from stanmm.staged.studies import study_designs
from stanmm.staged.updating import fit_stages
from stanmm.stan.program import program_data, write_program


class Model(Specification):
    """A family, a formula of fixed effects, and any terms.

    `subject`, `time` and `arm` name columns of the visits, and `reference` names the arm that
    the others are compared with. Every other key of a model file's `[data]`, `[model]`,
    `[effects]` and `[sampler]` tables is a keyword too.
    """

    def _designs(self, data: Any) -> dict[str, Design]:
        """The model on its data: by study, or under the key "" without stages."""
        loaded = self.loaded(data)
        found = study_designs(loaded)[0] if self.stages else {"": Design(loaded)}
        for design in found.values():
            check_design(design)
        return found

    def _first(self, data: Any) -> Design:
        return next(iter(self._designs(data).values()))

    def check(self, data: Any = None) -> str:
        """Read and validate the data, and say what was understood. Nothing is sampled."""
        designs = self._designs(data)
        for design in designs.values():
            refuse_collapse(design)
        return "\n\n".join(
            (f"Study {study}\n" if study else "") + describe(design)
            for study, design in designs.items()
        )

    def stan_code(self, data: Any = None, *, plain: bool = False) -> str:
        """The Stan program; with stages, that of the first study.

        The `plain` one is the same model written to be read, with the priors' numbers in it.
        """
        return write_program(self._first(data), plain)

    def stan_data(self, data: Any = None, *, plain: bool = False) -> dict[str, Any]:
        """The values for the program's data block."""
        design = self._first(data)
        return program_data(design, write_program(design, plain), plain, fit_pilot(design))

    def prior_predictive(self, data: Any = None, draws: int = 200, seed: int = 0) -> pd.DataFrame:
        """Outcomes simulated from the priors alone: a row per visit, a column per draw."""
        return prior_predictive(self._first(data), draws, seed)

    def fit(
        self, data: Any = None, *, code: str | None = None, progress: bool = True, **sampler: Any
    ) -> Fit | StagedFit:
        """Sample the posterior, and return a `Fit`, or a `StagedFit` for a model with stages.

        Keywords are those of `[sampler]`: seed, chains, warmup, draws, engine, target_accept,
        max_depth and cores. `code` is either program of `stan_code()`, edited or not, to run in its
        place.
        """
        if problems := unknown_keys("fit()", sampler, Sampler.names()):
            raise InputError(*problems)
        model = self.replace(**sampler)
        if model.stages is None:
            return announcing(lambda: Fit.of(fit_design(model._first(data), code, progress)))
        if code is not None:
            raise InputError("[stages] runs a program for each study, so it cannot take code.")
        previous = read_fit(model.stages.previous, Model) if model.stages.previous else None
        return announcing(lambda: StagedFit(*fit_stages(model.loaded(data), previous, progress)))
