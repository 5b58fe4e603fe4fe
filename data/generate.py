"""Writes the simulated tables in this folder again: python generate.py [FOLDER]."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from stanmm import simulate


def designs() -> dict[str, pd.DataFrame]:
    """Treatment takes 3 off the score. A dose of d takes off log(1 + d), by week 8."""
    rng = np.random.default_rng(0)

    def visits(people: int, **times: list[int]) -> pd.DataFrame:
        rows = pd.MultiIndex.from_product([range(1, people + 1), *times.values()])
        rows = rows.to_frame(index=False, name=["patient", *times])
        level = rng.normal(20, 3, people)[rows["patient"] - 1]
        return rows.assign(score=level + rng.gamma(4, size=len(rows)) - 0.5 * rows.iloc[:, 1])

    cross, wedge = visits(40, period=[1, 2]), visits(180, period=[1, 2, 3, 4])
    cross["drug"] = np.where((cross["patient"] + cross["period"]) % 2, "active", "placebo")
    cross["score"] -= 3 * (cross["drug"] == "active")
    wedge["clinic"] = wedge["patient"] % 12 + 1
    wedge["care"] = np.where(wedge["period"] > wedge["clinic"] % 3 + 1, "new", "usual")
    wedge["score"] += rng.normal(0, 1, 13)[wedge["clinic"]] - 3 * (wedge["care"] == "new")
    doses = visits(120, week=[0, 4, 8])
    doses["dose"] = np.take([0, 5, 10, 20], doses["patient"] % 4)
    doses["score"] -= np.log1p(doses["dose"]) * doses["week"] / 8
    tables = {"crossover": cross, "stepped_wedge": wedge, "doses": doses}
    return {f"simulated_{name}": table.round(1) for name, table in tables.items()}


def spreadsheets(trial: simulate.Simulated) -> dict[str, pd.DataFrame]:
    """The weekly trial as a clinic keeps it: a row of scores for each client, and a register."""
    scores = trial.visits.pivot(index=["client", "arm"], columns="week", values="score")
    register = trial.attendance.sort_values(["session", "client"])
    return {
        "simulated_scores": scores.add_prefix("score_week").reset_index(),
        "simulated_register": register[["group", "session", "client", "week"]],
    }


def write(folder: Path) -> None:
    trials = {
        "everyday": simulate.everyday_trial(),
        "weekly": simulate.weekly_groups(),
        "rolling": simulate.rolling_trial(),
        "acupuncture": simulate.acupuncture(),
        "three_trials": simulate.three_trials(),
    }
    for name, trial in trials.items():
        (folder / name).mkdir(parents=True, exist_ok=True)
        tables = {"simulated_visits": trial.visits, "simulated_attendance": trial.attendance}
        tables |= {f"true_{key}": table for key, table in trial.details.items()}
        if name == "three_trials":
            tables["simulated_adherence"] = trial.visits.dropna().drop(columns="depression")
        tables |= designs() if name == "everyday" else {}
        for stem, table in tables.items():
            if table is not None:
                table.to_csv(folder / name / f"{stem}.csv", index=False, float_format="%.6g")
        if trial.truth:
            rounded = {key: round(value, 6) for key, value in trial.truth.items()}
            (folder / name / "true_values.json").write_text(json.dumps(rounded, indent=2) + "\n")
    (folder / "tutorial").mkdir(exist_ok=True)
    for stem, table in spreadsheets(trials["weekly"]).items():
        table.to_csv(folder / "tutorial" / f"{stem}.csv", index=False, float_format="%.6g")


if __name__ == "__main__":
    write(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
