"""`Fit` and `StagedFit`: results that can also be saved, reported and added to."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

from threadpoolctl import threadpool_limits

from stanmm.diagnostics.checked import Checked
from stanmm.errors import FitWarning, InputError
from stanmm.inference.extending import extend_fit
from stanmm.inference.progress import Progress
from stanmm.model.specification import Specification
from stanmm.posterior import arviz_adapter
from stanmm.posterior.planning.trials import NewTrial, TrialMaker, check_count
from stanmm.posterior.posterior import Posterior
from stanmm.posterior.result import Result
from stanmm.report.results import write_results
from stanmm.staged import stage_storage
from stanmm.staged.series import Series
from stanmm.staged.stage import Stage
from stanmm.staged.studies import Levels
from stanmm.staged.updating import fit_stages
from stanmm.storage import export, netcdf, sharing
from stanmm.tables.labels import as_label

KEPT_IN_INTERRUPT = (
    "The draws so far are this interrupt's attribute `fit`. At a prompt: fit = sys.last_value.fit"
)
ONE_STUDY = (
    "A staged fit pools coefficients, and has no one design to copy. Plan from the study that the "
    "next is most like, as in staged.fits[study]. Under carry, the last one's fit has all the "
    "evidence."
)


def _checked(result: Result) -> list[str]:
    try:
        return result.warnings
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["fit"] = result
        raise
    except InputError:
        raise
    except Exception as error:  # the draws must reach the caller, who can still save them
        return [f"The draws could not be checked ({error!r}). Do not report them yet."]


def announcing[Fitted: Result](
    fitting: Callable[[Progress], Fitted], shown: bool, stacklevel: int = 3
) -> Fitted:
    """Run a fit, and pass its warnings on to whoever asked for it."""
    with threadpool_limits(1):  # the matrices are small, so BLAS threads would only spin
        try:
            with Progress(shown) as progress:
                result = fitting(progress)
            texts = _checked(result)
        except KeyboardInterrupt as interrupt:
            if isinstance(kept := vars(interrupt).get("fit"), Posterior):
                vars(interrupt)["fit"] = Fit.of(kept)
            if kept is not None:
                interrupt.add_note(KEPT_IN_INTERRUPT)
            raise
        for text in texts:
            warnings.warn(text, FitWarning, stacklevel=stacklevel)
    return result


class Fit(Checked):
    """A fitted model: its draws, with the model and the data that gave them.

    `Model.fit` and `stanmm.load` return one. Intervals are central and hold 95% of the draws.

    Attributes
    ----------
    model : Model
        The model with its data. It can be changed with `replace`, and fitted again.
    warnings : list of str
        What needs a look before the results are used.
    quantities : dict
        The draws of each row of the summary, as an array of chains by draws.
    code : str
        The Stan program that ran.
    stan_data : dict
        The data that the program was given.
    info : dict
        The engine, the seed, versions and timings.

    Examples
    --------
    >>> fit = sm.Model.from_toml("model.toml").fit(seed=1)
    >>> fit.effects()
    >>> fit.write("results")
    """

    _inputs = ""  # set by `stanmm fit`, and saved for `--resume`

    def extend(self, draws: int, *, progress: bool = True) -> Fit:
        """Add draws to each chain, as when the fit warns that it has too few.

        The chains go on from where they stopped, also in a fit that was saved and loaded. Where
        they cannot, as under the plain program, they are warmed up again first.

        Parameters
        ----------
        draws : int
            How many draws to add to each chain. A thinned fit runs long enough to keep this many.
        progress : bool, default True
            Whether to show the sampler's progress.

        Returns
        -------
        Fit
            A new fit with all the draws, checked afresh. This one is unchanged.

        Raises
        ------
        InputError
            If another release made the fit, with a Stan program that differs from this one's.

        Examples
        --------
        >>> longer = sm.load("results").extend(2000)
        >>> longer.write("results")
        """
        return announcing(lambda shown: Fit.of(extend_fit(self, draws, shown)), progress)

    def simulate(
        self,
        subjects: int | None = None,
        *,
        effect: float | None = None,
        time: float | str | None = None,
        scale: str | None = None,
        arms: Sequence[Any] | None = None,
        groups: int | None = None,
        uncertain: bool = False,
        seed: int | None = None,
    ) -> NewTrial:
        """Draw a new trial like this one, with its visits, covariates, dropout and attendance.

        The subjects, sessions and clinics are new, and so are their effects. The arms keep their
        ratio.

        Parameters
        ----------
        subjects : int, optional
            The total over the arms. By default it is this trial's.
        effect : float, optional
            The true difference between the arms' marginal means, as `effects` reports it. By
            default it is the fitted one.
        time, scale, arms : optional
            Which effect that is, as in `effects`. By default it is the first contrast, at the last
            time, on the outcome's own scale.
        groups : int, optional
            Fixes the number of clinics or therapy groups, so that more subjects make each larger.
            By default, more subjects means more of them.
        uncertain : bool, default False
            If True, the parameters are one posterior draw in place of the estimates. The true
            effect then varies around `effect` as the posterior does.
        seed : int, optional
            The seed of the random numbers.

        Returns
        -------
        NewTrial
            It has `visits`, `attendance` and `truth`, as `simulate.Simulated` does, and `model`,
            which is ready to fit to them.

        Raises
        ------
        InputError
            If the family is "fractional", the program was edited, or the effect is out of reach.

        Examples
        --------
        >>> trial = fit.simulate(subjects=300, effect=-3, seed=1)
        >>> trial.model.fit().effects()
        """
        if seed is not None:
            check_count("seed", seed, 0)
        maker = TrialMaker(self, uncertain, time, scale, arms).with_effect(effect)
        total = len(self.design.trial.subjects) if subjects is None else subjects
        return maker.draw(total, groups, seed)

    def to_arviz(self) -> arviz_adapter.Container:
        """The draws in the form that ArviZ takes.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first under ArviZ 0.x, and the second under 1.x. It has the parameters,
            `treatment_effect`, replicates of the outcome, and each subject's log likelihood.
            A `fractional` fit has neither replicates nor a likelihood.

        Examples
        --------
        >>> arviz.plot_trace(fit.to_arviz(), var_names=["treatment_effect"])
        """
        return arviz_adapter.container(export.exported_groups(self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the whole fit in one file, for `stanmm.load`.

        The file holds patients' data: the ids, and every column that the model used.

        Parameters
        ----------
        path : str or path
            The file, by custom `fit.nc`. An existing one is replaced only once the new is whole.

        Examples
        --------
        >>> fit.save("fit.nc")
        >>> fit = sm.load("fit.nc")
        """
        netcdf.write(netcdf.fit_groups(self), "fit", path, self._inputs)

    def _save_reported(self, path: Path) -> None:
        sharing.refuse_estimates_by_subject(self.model, [self.design])
        netcdf.write(export.reported_groups(self), "reported", path, self._inputs)

    def write(self, folder: str | os.PathLike[str], data: bool = True) -> None:
        """Write what `stanmm fit` writes: the report, tables, Stan programs and saved fit.

        Parameters
        ----------
        folder : str or path
            It is made if need be, and any earlier results in it are replaced.
        data : bool, default True
            If False, no file holds a subject's id or data, so the folder can be shared.
            `stanmm.load` cannot open such results.

        Raises
        ------
        InputError
            If `data` is False and estimates are named after subjects, as by `C(id)` in a formula.

        Examples
        --------
        >>> fit.write("results")
        >>> fit.write("for_the_journal", data=False)
        """
        write_results(self, Path(folder), self.save if data else self._save_reported, data)


class StagedFit(Series):
    """A series of studies, each fitted in turn and pooled with those before it.

    `Model.fit` returns one for a model with `Stages`. `summary()` and `coefficients()` describe
    the pooled evidence after the last study, and `stages()` gives it after each.

    Attributes
    ----------
    model : Model
        The model, without the studies' visits.
    warnings : list of str
        Each study's warnings, and any conflict between the studies.

    Examples
    --------
    >>> model = sm.Model("y ~ arm * week", sm.Stages("study"), subject="id", time="week", arm="arm")
    >>> staged = model.fit(visits)
    >>> staged.table()
    """

    _inputs = ""  # as in Fit

    def __init__(self, model: Specification, history: list[Stage], levels: Levels) -> None:
        super().__init__(model, [replace(s, fit=s.fit and Fit.of(s.fit)) for s in history], levels)

    @property
    def fits(self) -> dict[str, Fit]:
        """Each study's own fit. Under `carry` it includes the evidence of the earlier studies.

        Returns
        -------
        dict
            From each study's label to its `Fit`. Studies that were saved without data are absent.

        Examples
        --------
        >>> staged.fits["Boston"].effects()
        """
        return {study: Fit.of(fit) for study, fit in super().fits.items()}

    def add(
        self,
        data: Any,
        study: Any = None,
        *,
        interventions: dict[str, list[str]] | None = None,
        outcome_range: list[float] | None = None,
        outcome_columns: list[str] | None = None,
        progress: bool = True,
        **sampler: Any,
    ) -> StagedFit:
        """Fit one or more further studies, and pool them. Earlier ones are not fitted again.

        Parameters
        ----------
        data : path or data frame
            The new visits.
        study : str or number, optional
            The new study's label. Without it, the table's study column names the new studies.
        interventions : dict, optional
            For each new arm label, the list of interventions in that arm.
        outcome_range : list of float, optional
            The lowest and highest possible outcome in this study. It needs `study`, and
            `common_range` in the model's `Stages`.
        outcome_columns : list of str, optional
            Covariates on the outcome's scale, such as a baseline score, to stretch with it.
        progress : bool, default True
            Whether to show the sampler's progress.
        **sampler
            Settings of `[sampler]`, such as `seed`, `chains` and `draws`.

        Returns
        -------
        StagedFit
            A new fit with all the studies. This one is unchanged.

        Examples
        --------
        >>> both = sm.load("new_york.nc").add("boston.csv", study="Boston")
        """
        spec = self.model.replace(**sampler).to_dict()
        stages = spec["stages"]
        stages.pop("order", None)
        if interventions:
            stages["interventions"] = stages.get("interventions", {}) | interventions
        if study is not None:
            stages.pop("study", None)
            stages["files"], data = {as_label(study): data}, None
        if outcome_columns is not None:
            stages["outcome_columns"] = outcome_columns
        if outcome_range:
            if study is None or "common_range" not in stages:
                raise InputError(
                    "outcome_range needs study, and common_range in the model's stages."
                )
            stages["ranges"] = stages["ranges"] | {as_label(study): outcome_range}
        model = type(self.model).from_dict(spec).loaded(data)
        added = announcing(lambda shown: StagedFit(*fit_stages(model, self, shown)), progress)
        if added.model.stages and self.model.stages:
            added.model.stages.study = self.model.stages.study
        return added

    def extend(self, draws: int, *, progress: bool = True) -> NoReturn:
        """Refused: each stage rests on the draws of those before it, so none can be added to.

        Parameters
        ----------
        draws, progress
            As in `Fit.extend`.

        Raises
        ------
        InputError
            Always. Fit the model again with more `draws`.

        Examples
        --------
        >>> staged.fits["Boston"].extend(1000)  # one study alone, which the pooling does not see
        """
        raise InputError(
            "extend() does not work with [stages], because each stage rests on the draws of those "
            "before it. Fit the model again with more draws."
        )

    def simulate(self, subjects: int | None = None, **settings: Any) -> NoReturn:
        """Refused: the studies differ in design. Simulate from the fit of one of them.

        Parameters
        ----------
        subjects, **settings
            As in `Fit.simulate`.

        Raises
        ------
        InputError
            Always.

        Examples
        --------
        >>> staged.fits["Boston"].simulate(subjects=300)
        """
        raise InputError(ONE_STUDY)

    def to_arviz(self) -> arviz_adapter.Container:
        """The pooled draws in the form that ArviZ takes. Each of `fits` has its own too.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first under ArviZ 0.x, and the second under 1.x. Its variable `pooled` has the
            rows of the summary along the dimension `name`.

        Examples
        --------
        >>> arviz.plot_forest(staged.to_arviz())
        """
        return arviz_adapter.container({"posterior": stage_storage.pooled_group(self.quantities)})

    def save(self, path: str | os.PathLike[str], data: bool = True) -> None:
        """Save the staged fit in one file, for `stanmm.load`.

        Parameters
        ----------
        path : str or path
            The file, by custom `fit.nc`.
        data : bool, default True
            If False, the file holds no subject's id or data. It has the draws of coefficients and
            scales, which is enough to add studies. Settings that name subjects are left out.

        Raises
        ------
        InputError
            If `data` is False and estimates are named after subjects, as by `C(id)` in a formula.

        Examples
        --------
        >>> staged.save("new_york.nc", data=False)
        """
        groups = stage_storage.to_groups(self.model, self.history, self.levels, data)
        groups = {"posterior": stage_storage.pooled_group(self.quantities), **groups}
        netcdf.write(groups, "staged", path, self._inputs)

    def write(self, folder: str | os.PathLike[str], data: bool = True) -> None:
        """Write what `stanmm fit` writes: the report, tables, Stan programs and saved fit.

        Parameters
        ----------
        folder : str or path
            It is made if need be, and any earlier results in it are replaced.
        data : bool, default True
            If False, no file holds a subject's id or data. Studies can still be added.

        Examples
        --------
        >>> staged.write("results", data=False)
        >>> sm.load("results").add("boston.csv", study="Boston")
        """
        write_results(self, Path(folder), lambda path: self.save(path, data), data)
