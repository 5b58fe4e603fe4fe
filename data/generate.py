"""Writes the simulated tables in this folder again: python generate.py [FOLDER]."""

import json
import sys
from pathlib import Path

from stanmm import simulate


def write(folder: Path) -> None:
    trials = {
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
        for stem, table in tables.items():
            if table is not None:
                table.to_csv(folder / name / f"{stem}.csv", index=False, float_format="%.6g")
        if trial.truth:
            rounded = {key: round(value, 6) for key, value in trial.truth.items()}
            (folder / name / "true_values.json").write_text(json.dumps(rounded, indent=2) + "\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
