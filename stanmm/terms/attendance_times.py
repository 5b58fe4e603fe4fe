"""When each attendance took place, on the scale of the visits' times."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stanmm.errors import InputError, listing
from stanmm.tables import Table, dates
from stanmm.tables.clock import first_days, read_days
from stanmm.trial.trial import Trial
from stanmm.trial.visits import in_mixed_units, labels_state_times

WEEK = dates.DAYS_IN["weeks"]
CALENDAR_YEARS = 1000  # times above this do not count from the start of treatment


@dataclass(frozen=True)
class VisitClock:
    """The trial's scale of time. `visits` has the subjects' own rows, whose first date is their
    start: the trial's table, or one of new subjects.
    """

    trial: Trial
    visits: Table

    def times(self, table: Table, name: str, subjects: pd.Series) -> pd.Series:
        """The times of the rows of an attendance table that `subjects` has."""
        values, dated = self._read(table, name)
        return self.settled(table, name, values[subjects.index], dated, subjects)

    def times_of_elements(
        self, listed: Table, name: str, own: pd.Series, table: Table, attended: pd.DataFrame
    ) -> pd.Series:
        """The same from a table of elements, where `own` is each row's element."""
        values, dated = self._read(listed, name)
        needed = own.isin(attended["element"])
        by_element = listed.require(name, values[needed]).groupby(own[needed])
        listed.refuse(
            name,
            by_element.transform("nunique") > 1,
            "an element has two times. Correct one, or put the times in the attendance.",
        )
        times = attended["element"].map(by_element.first())
        return self.settled(table, None, times, dated, attended["subject"])

    def _read(self, table: Table, name: str) -> tuple[pd.Series, bool]:
        """Numbers, or days where the cells are dates."""
        trial, texts = self.trial, table.texts(name)
        if trial.visits and texts.isin(list(trial.visits)).any():
            table.refuse(
                name,
                texts.notna() & ~texts.isin(list(trial.visits)),
                f"this is not one of the visits, {listing(trial.visits)}. Give every attendance a "
                "visit's label, or every one a number.",
            )
            return texts.map(trial.visits).astype(float), False
        if trial.visits and not labels_state_times(trial.table, trial.layout.time, trial.visits):
            raise InputError(
                f"{table.place(name)}: the visits' labels ({listing(trial.visits)}) do not say "
                "when they were. Give each attendance the label of the first visit after it, or "
                "set time in [data] to a column of numbers or dates."
            )
        return read_days(table, name, always_serial=False)

    def settled(
        self, table: Table, name: str | None, values: pd.Series, dated: bool, subjects: pd.Series
    ) -> pd.Series:
        table.refuse(
            name, values.isna(), "the attendance has no time. Fill it in, or remove the row."
        )
        if dated:
            start = subjects.map(self._first_days(table.place(name)))
            table.refuse(name, start.isna(), "the subject has no dated visit to count from.")
            values = (values - start) / dates.DAYS_IN[self.visits.reading.time_unit]
        else:
            self._question_unit(values)
        self._refuse_distant(table, name, values)
        return values

    def _first_days(self, place: str) -> pd.Series:
        layout, table = self.trial.layout, self.visits
        starts = None if self.trial.visits else first_days(table, layout.time, layout.subject)
        if starts is not None:
            return starts
        raise InputError(
            f"{place}: these are dates, but the visits' {layout.time!r} are not, so no subject's "
            "start is known. Give dates in both tables, or numbers on the visits' scale here."
        )

    def _question_unit(self, times: pd.Series) -> None:
        """Dates, and labels in mixed units, give the visits in days unless time_unit is set."""
        trial, last = self.trial, self.trial.scheduled["_time"].max()
        unstated = trial.layout.time_unit == "days" and 0 < times.max() < last / WEEK * 1.5
        if unstated and (
            in_mixed_units(trial.visits)
            if trial.visits
            else first_days(trial.table, trial.layout.time, trial.layout.subject) is not None
        ):
            trial.cautions.append(
                f"The times of attendance, up to {times.max():g}, are read as days, since the "
                f"visits run to day {last:g}. If they are not days, set time_unit in [data]."
            )

    def _refuse_distant(self, table: Table, name: str | None, times: pd.Series) -> None:
        """Allow the length of the whole trial before its start, and as long after its end."""
        seen, column = self.trial.scheduled["_time"], self.trial.layout.time
        start = seen.min() if seen.min() > CALENDAR_YEARS else min(seen.min(), 0)
        span = seen.max() - start
        far = ~times.between(start - span, seen.max() + span)
        table.refuse(
            name,
            far,
            f"an attendance at time {listing(f'{t:.4g}' for t in np.unique(times[far]))} is far "
            f"from the visits, whose {column!r} runs from {seen.min():.4g} to {seen.max():.4g}. "
            "Correct it, and check that both tables have the same unit and the same zero.",
        )
