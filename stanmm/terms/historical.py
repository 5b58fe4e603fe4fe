"""The `[historical]` table, and the reading of earlier studies' control arms."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from stanmm.errors import InputError, Problems, listing
from stanmm.priors.distribution import FOR_SD, parse
from stanmm.tables import Table, numbers
from stanmm.tables.labels import as_label
from stanmm.terms.base import BoundTerm, Term, TermInputs
from stanmm.trial.trial import Trial
from stanmm.trial.visits import shown

STUDY_COLUMNS = ("study", "trial")


def _visit_time(trial: Trial, text: str) -> float | None:
    """The trial's time for a visit that is given by its label or its number, if it has one."""
    if trial.visits or not numbers.is_number(text):
        labels = {label.casefold(): time for label, time in trial.visits.items()}
        return labels.get(text.casefold())
    time = float(text)
    if trial.schedule is None:
        return time if trial.time.min() <= time <= trial.time.max() else None
    visit = int(trial.schedule.visit_of(np.array(time)))
    within = trial.schedule.low[visit] <= time <= trial.schedule.high[visit]
    return float(trial.schedule.times[visit]) if within else None


def _visits_of(trial: Trial) -> str:
    if trial.schedule is None:
        return f"times from {trial.time.min():g} to {trial.time.max():g}"
    return f"the visits {listing((shown(t, trial.visits) for t in trial.schedule.times), 15)}"


@dataclass(repr=False)
class Historical(Term):
    """Borrow from the control arms of earlier studies, as their papers summarise them.

    The summaries give a meta-analytic predictive prior for the reference arm's marginal mean. The
    trial is also fitted without them, and `Fit.borrowing` compares the two fits.

    Parameters
    ----------
    file : DataFrame or path
        A row for each earlier control arm and visit.
    subjects : str
        The column of the number of subjects that a row summarises.
    events : str, optional
        For a binary outcome, the column of the number who had the event.
    mean, sd : str, optional
        For a continuous outcome, the columns of the mean and of the subjects' standard deviation.
    time : str or number, optional
        The column of visits, or the one visit that all rows are for. It is needed unless the trial
        has one visit, or the file has a column named like the trial's own time.
    study : str, optional
        The column that names the studies. By default it is one called "study" or "trial".
    heterogeneity : str, optional
        The prior of the SD between studies, in log odds or in the outcome's units. The default is
        "half_normal(1)" for a binary outcome. Otherwise its scale is half the subjects' SD.
    robust : float
        The prior probability that the earlier studies do not apply. It is the weight of a vague
        component, which lets the trial's own controls take over in a conflict.

    Examples
    --------
    >>> sm.Historical("earlier_placebo.csv", subjects="n", events="responders")
    """

    section: ClassVar[str] = "historical"
    file: Any
    subjects: str = "subjects"
    events: str | None = None
    mean: str | None = None
    sd: str | None = None
    time: str | float | None = None
    study: str | None = None
    heterogeneity: str | None = None
    robust: float = 0.2

    def check(self) -> None:
        if bool(self.events) == bool(self.mean) or bool(self.mean) != bool(self.sd):
            raise InputError(
                "name the columns of the summaries: events for a binary outcome, or mean and sd "
                "for a continuous one."
            )
        if not 0 <= self.robust < 1:
            raise InputError(f"robust = {self.robust} should be at least 0, and below 1.")
        if self.heterogeneity:
            parse("heterogeneity", self.heterogeneity, FOR_SD)

    def bind(self, inputs: TermInputs, stem: str) -> list[BoundTerm]:
        """It adds nothing to the predictor. The design joins it to the finished terms."""
        return []

    def read(self, trial: Trial) -> pd.DataFrame:
        """`study`, `time`, `subjects`, and `events` or `mean` and `sd`, for each row."""
        table, problems, found = self.file, Problems(), pd.DataFrame(index=self.file.frame.index)
        for key in ("subjects", "events", "mean", "sd"):
            with problems.gather():
                if column := getattr(self, key):
                    found[key] = table.require(column, table.numbers(column, ask=False))
        with problems.gather():
            found["time"] = self._times(table, trial)
        for key, (bad, rule) in self._faults(found).items():
            with problems.gather():
                table.refuse(getattr(self, key), bad, rule)
        problems.raise_any()
        found["study"] = self._studies(table, found["time"], trial)
        return found

    def _faults(self, found: pd.DataFrame) -> dict[str, tuple[pd.Series, str]]:
        faults, fewest = {}, 1 if self.events else 2
        if "subjects" in found:
            bad = (found["subjects"] < fewest) | (found["subjects"] % 1 != 0)
            rule = f"the number of subjects is a whole number, {fewest} or more. Correct it."
            faults["subjects"] = bad, rule
        if "events" in found:
            events = found["events"]
            bad = (events < 0) | (events % 1 != 0) | (events > found.get("subjects", np.inf))
            rule = "the number of events is a whole number from 0 to the number of subjects. "
            faults["events"] = bad, rule + "Give a count, and not a share or a percentage."
        if "sd" in found:
            faults["sd"] = found["sd"] <= 0, "a standard deviation is above zero. Correct it."
        return faults

    def _times(self, table: Table, trial: Trial) -> pd.Series | float:
        given, clock = self.time, trial.layout.time
        if given is None and clock and table.has(clock):
            given = clock
        if given is None:
            if np.ptp(trial.time) == 0:
                return float(trial.time[0])
            raise InputError(
                f"[historical] needs time, since the trial has {_visits_of(trial)}. Give the "
                "column that has each row's visit, or the one visit that all rows are for."
            )
        if not clock:
            raise InputError("[historical] has time, but the trial has none. Remove it.")
        if not (isinstance(given, str) and table.has(given)):
            if (time := _visit_time(trial, as_label(given))) is None:
                raise InputError(
                    f"[historical]: time = {given!r} is neither a column of {table.source} nor a "
                    f"visit of the trial, which has {_visits_of(trial)}."
                )
            return time
        texts = table.require(given, table.texts(given))
        times = texts.map(lambda text: _visit_time(trial, text)).astype(float)
        table.refuse(
            given,
            times.isna(),
            f"the trial has no visit {listing(texts[times.isna()].unique())}; it has "
            f"{_visits_of(trial)}. Correct the row or remove it.",
        )
        return times

    def _studies(self, table: Table, times: pd.Series, trial: Trial) -> pd.Series:
        column = self.study or next((name for name in STUDY_COLUMNS if table.has(name)), None)
        if column is None:
            if times.nunique() > 1 and times.duplicated().any():
                trial.cautions.append(
                    "[historical] has several visits, and no column of studies. The first row at "
                    "each visit is taken to be from one study, the second from the next, and so "
                    'on. If that is wrong, so is the weight of the prior. Add study = "COLUMN".'
                )
            return "study " + (times.groupby(times).cumcount() + 1).astype(str)
        names = table.require(column, table.labels(column))
        table.refuse(
            column,
            pd.concat([names, times], axis=1).duplicated(keep=False),
            "a study has several rows for one visit. If they are for different visits, name that "
            "column as time in [historical]. If they are separate control arms, pool them.",
        )
        return names
