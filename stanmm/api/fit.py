"""`Fit` and `StagedFit`: results that can also be saved, reported and added to."""

import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from stanmm.diagnostics.checked import Checked
from stanmm.errors import FitWarning, InputError
from stanmm.model.specification import Specification
from stanmm.posterior import arviz_adapter
from stanmm.posterior.result import Result
from stanmm.report.results import write_results
from stanmm.staged import stage_storage
from stanmm.staged.series import Series
from stanmm.staged.stage import Stage
from stanmm.staged.studies import Levels
from stanmm.staged.updating import fit_stages
from stanmm.storage import export, netcdf, sharing
from stanmm.tables.labels import as_label

Fitted = TypeVar("Fitted", bound=Result)


def announcing(fitting: Callable[[], Fitted]) -> Fitted:
    """Run a fit, and pass its warnings on to whoever asked for it."""
    with threadpool_limits(1):  # the matrices are small, so BLAS threads would only spin
        try:
            result = fitting()
        except KeyboardInterrupt as interrupt:
            if "fit" in vars(interrupt):
                vars(interrupt)["fit"] = Fit.of(vars(interrupt)["fit"])
            raise
        try:
            texts = result.warnings
        except InputError:
            raise
        except Exception as error:  # the draws must reach the caller, who can still save them
            texts = [f"The draws could not be checked ({error!r}). Do not report them yet."]
        for text in texts:
            warnings.warn(text, FitWarning, stacklevel=3)
    return result


class Fit(Checked):
    """Draws with the model and data that gave them. Intervals are central and 95%.

    `code` is the Stan program, `stan_data` its data, and `info` holds the engine, the seed,
    versions and timings. `quantities` maps each row of the summary to its [chain, draw] array.
    """

    def to_arviz(self) -> arviz_adapter.Container:
        """InferenceData under ArviZ 0.x, a DataTree under 1.x.

        It has the draws, `treatment_effect`, replicates of the outcome, and log likelihoods by
        subject. A `fractional` fit has neither replicates nor a likelihood.
        """
        return arviz_adapter.container(export.exported_groups(self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the whole fit, the columns of data that it used included, for `stanmm.load`."""
        netcdf.write(netcdf.fit_groups(self), "fit", path)

    def _save_reported(self, path: Path) -> None:
        sharing.refuse_estimates_by_subject(self.model, [self.design])
        netcdf.write(export.reported_groups(self), "reported", path)

    def write(self, folder: str | os.PathLike[str], data: bool = True) -> None:
        """Write the files of `stanmm fit`, report included, into a folder.

        With `data=False` they hold no subject's data, and `stanmm.load` cannot open them.
        """
        write_results(self, Path(folder), self.save if data else self._save_reported, data)


class StagedFit(Series):
    """`summary()` and `coefficients()` describe the pooled evidence after the last study."""

    def __init__(self, model: Specification, history: list[Stage], levels: Levels) -> None:
        super().__init__(model, [replace(s, fit=s.fit and Fit.of(s.fit)) for s in history], levels)

    @property
    def fits(self) -> dict[str, Fit]:
        """Each study's fit, where its data were kept. Under carry it includes earlier studies."""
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
    ) -> "StagedFit":
        """A new fit with one more study; earlier stages are not fitted again.

        Without `study`, the table's study column names the new studies. `interventions` maps
        any new arm labels, and `outcome_range` is the study's range of the outcome.
        `outcome_columns` lists the covariates that are stretched with it.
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
        added = announcing(lambda: StagedFit(*fit_stages(model, self, progress)))
        if added.model.stages and self.model.stages:
            added.model.stages.study = self.model.stages.study
        return added

    def to_arviz(self) -> arviz_adapter.Container:
        """The pooled draws. Each of `fits` has its own `to_arviz`."""
        return arviz_adapter.container({"posterior": stage_storage.pooled_group(self.quantities)})

    def save(self, path: str | os.PathLike[str], data: bool = True) -> None:
        """Save for `stanmm.load`. With `data=False` the file holds nothing about any subject:
        only draws of coefficients and scales, which is enough to add studies.
        """
        groups = stage_storage.to_groups(self.model, self.history, self.levels, data)
        netcdf.write(
            {"posterior": stage_storage.pooled_group(self.quantities), **groups}, "staged", path
        )

    def write(self, folder: str | os.PathLike[str], data: bool = True) -> None:
        """Write the files of `stanmm fit`, report included, into a folder.

        With `data=False` they hold no subject's data, and studies can still be added.
        """
        write_results(self, Path(folder), lambda path: self.save(path, data), data)
