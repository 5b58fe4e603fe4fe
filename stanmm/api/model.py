"""`Model`: a specification that can be checked, written as Stan, and fitted."""

from typing import Any

import pandas as pd

from stanmm.api.fit import Fit, StagedFit, announcing
from stanmm.api.saved import read_fit
from stanmm.common.settings import unknown_keys
from stanmm.diagnostics.before_sampling import check_design, describe
from stanmm.diagnostics.collapse import refuse_collapse
from stanmm.errors import InputError
from stanmm.inference.fitting import fit_with_comparison
from stanmm.inference.journal import Journal
from stanmm.inference.pilot import fit_pilot
from stanmm.inference.progress import Progress
from stanmm.model.design import Design
from stanmm.model.options import Sampler
from stanmm.model.specification import Specification
from stanmm.posterior.predict import prior_predictive
from stanmm.staged.studies import study_designs
from stanmm.staged.updating import fit_stages
from stanmm.stan.program import program_data, write_program


class Model(Specification):
    """A model of a trial: a family, a formula of fixed effects, and any terms.

    Parameters
    ----------
    formula : str
        The outcome and the fixed effects, such as "score ~ arm * week". It can hold random effects
        in bars, such as (1 | site).
    *terms : Term or Stages
        Such as `SubjectEffects`, `Membership`, `Spline` or `Residual`.
    subject : str
        The column of subjects' ids.
    time : str, optional
        The column of times or visits. It is needed unless each subject has one row.
    arm : str, optional
        The column of arms.
    reference : optional
        The arm that the others are compared with. By default it is the first in order.
    family : str
        "gaussian", "lognormal", "two_part", "bernoulli", "binomial", "fractional", "poisson",
        "negative_binomial", "ordinal", "beta_binomial", "student_t", "hurdle_poisson",
        "hurdle_negative_binomial", "zero_inflated_poisson" or "zero_inflated_negative_binomial".
    priors : str
        "default", which is scaled to the data, or a paper's: "growcurves", "paddock",
        "ghosh_albert" or "huh".
    **settings
        Any other key of a model file's `[data]`, `[model]`, `[effects]`, `[report]` and
        `[sampler]` tables.

    Examples
    --------
    >>> model = sm.Model(
    ...     "score ~ arm * week", sm.SubjectEffects("1 + week"),
    ...     subject="id", time="week", arm="arm", reference="placebo",
    ... )
    >>> fit = model.fit("visits.csv")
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
        """Read and validate the data, and say what was understood. Nothing is sampled.

        Parameters
        ----------
        data : DataFrame or path, optional
            The visits, with a row for each subject and time. By default they are the model's own
            `file`.

        Returns
        -------
        str
            The data, the model, its priors, the definition of the treatment effect, and any
            warnings.

        Raises
        ------
        InputError
            If the model cannot be fitted to these data. It lists each cause with its mend.

        Examples
        --------
        >>> print(model.check(visits))
        """
        designs = self._designs(data)
        for design in designs.values():
            refuse_collapse(design)
        return "\n\n".join(
            (f"Study {study}\n" if study else "") + describe(design)
            for study, design in designs.items()
        )

    def stan_code(self, data: Any = None, *, plain: bool = False) -> str:
        """The Stan program; with stages, that of the first study.

        Parameters
        ----------
        data : DataFrame or path, optional
            The visits, with a row for each subject and time. By default they are the model's own
            `file`.
        plain : bool
            True is for the plain program: the same model written to be read, with the priors'
            numbers in it. The default is the tuned program, which is written for speed.

        Returns
        -------
        str
            The program's text, which `fit` can run after you edit it.

        Examples
        --------
        >>> print(model.stan_code(visits, plain=True))
        """
        return write_program(self._first(data), plain)

    def stan_data(self, data: Any = None, *, plain: bool = False) -> dict[str, Any]:
        """The values for the Stan program's data block.

        Parameters
        ----------
        data : DataFrame or path, optional
            The visits, with a row for each subject and time. By default they are the model's own
            `file`.
        plain : bool
            True is for the plain program: the same model written to be read, with the priors'
            numbers in it. The default is the tuned program, which is written for speed.

        Returns
        -------
        dict
            Numbers and nested lists, by the names that the program declares.

        Examples
        --------
        >>> json.dumps(model.stan_data(visits))
        """
        design = self._first(data)
        return program_data(design, write_program(design, plain), plain, fit_pilot(design))

    def prior_predictive(self, data: Any = None, draws: int = 200, seed: int = 0) -> pd.DataFrame:
        """Simulate outcomes from the priors alone, to see whether those are plausible.

        Parameters
        ----------
        data : DataFrame or path, optional
            The visits, with a row for each subject and time. By default they are the model's own
            `file`.
        draws : int
            The number of simulated trials.
        seed : int
            The seed of the random numbers.

        Returns
        -------
        DataFrame
            A row for each visit, and a column for each draw.

        Examples
        --------
        >>> model.prior_predictive(visits, draws=50).describe()
        """
        return prior_predictive(self._first(data), draws, seed)

    def fit(
        self, data: Any = None, *, code: str | None = None, progress: bool = True, **sampler: Any
    ) -> Fit | StagedFit:
        """Sample the posterior.

        What needs a look before the results are used is raised as a `FitWarning`, and kept in the
        fit's `warnings`.

        Parameters
        ----------
        data : DataFrame or path, optional
            The visits, with a row for each subject and time. By default they are the model's own
            `file`.
        code : str, optional
            Either program of `stan_code`, edited or not, to run in its place.
        progress : bool
            False hides the progress bar and the notes between rounds of sampling.
        **sampler
            Keys of the `[sampler]` table: `seed`, `chains`, `warmup`, `draws`, `engine`,
            `target_accept`, `max_depth` and `cores`. Without `draws`, sampling goes on until there
            are enough.

        Returns
        -------
        Fit or StagedFit
            The second is for a model with `Stages`.

        Raises
        ------
        InputError
            If the model cannot be fitted to these data.
        SamplingError
            If Stan cannot compile or sample the program.

        Examples
        --------
        >>> fit = model.fit(visits, seed=1)
        >>> fit.effects()
        """
        if problems := unknown_keys("fit()", sampler, Sampler.names()):
            raise InputError(*problems)
        return self.replace(**sampler)._fit(data, code, progress)

    def _fit(
        self, data: Any, code: str | None, shown: bool, journal: Journal | None = None
    ) -> Fit | StagedFit:
        def sample(progress: Progress) -> Fit | StagedFit:
            if self.stages is None:
                return Fit.of(fit_with_comparison(self._first(data), code, progress, journal))
            if code is not None:
                raise InputError("[stages] runs a program for each study, so it cannot take code.")
            previous = read_fit(self.stages.previous, Model) if self.stages.previous else None
            return StagedFit(*fit_stages(self.loaded(data), previous, progress, journal))

        return announcing(sample, shown, stacklevel=4)
