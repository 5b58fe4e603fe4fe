"""Results that can be shared."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import small
import xarray as xr

import stanmm as sm

SAVED = Path(__file__).parents[1] / "saved"
VISITS = small.VISITS.assign(id="patient-" + small.VISITS["id"].astype(str))
SHARED = {"fit.nc", "report.html", "summary.csv", "effects.csv", "criteria.json"}
SHARED |= {"model.stan", "plain.stan"}
PRIVATE = ["patient-", *(f"{VISITS[c].agg(f):g}" for c in ("y", "age") for f in ("min", "max"))]


def test_earlier_files_with_data_are_removed_or_named(tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    for name in ("data.json", "plain.json", "clusters.csv", "fit-earlier.nc"):
        (out / name).write_text("patient-1")
    with pytest.warns(sm.FitWarning, match="fit-earlier.nc, which may hold"):
        sm.load(SAVED / "v2_simulated_staged.nc").write(out, data=False)
    (out / "fit-earlier.nc").unlink()
    assert {path.name for path in out.iterdir()} == SHARED | {"stages.csv"}
    assert sm.load(out).fits == {}
    assert f"{VISITS['age'].max():g}" not in (out / "report.html").read_text(encoding="utf-8")


def test_the_flag_leaves_only_estimates(run, tmp_path):
    settings = {name: value for name, value in small.QUICK.items() if name != "progress"}
    small.model(small.dp(), file=VISITS, **settings).to_toml(tmp_path / "model.toml")
    out = tmp_path / "out"
    assert run("fit", tmp_path / "model.toml", "--out", out, "--without-data")[0] == 0
    assert {path.name for path in out.iterdir()} == SHARED
    text = "".join((out / name).read_text(encoding="utf-8") for name in SHARED - {"fit.nc"})
    for private in (*PRIVATE, "first_outcome", "The outcome over time"):
        assert private not in text
    with xr.open_datatree(out / "fit.nc") as tree:
        assert list(tree.children) == ["posterior"]
        assert set(tree["posterior"].dims) == {"chain", "draw", "name", "contrast"}
        for variable, table in (("summary", "summary.csv"), ("treatment_effect", "effects.csv")):
            means = tree["posterior"][variable].mean(("chain", "draw"))
            np.testing.assert_allclose(means, pd.read_csv(out / table)["mean"])
    with pytest.raises(sm.InputError, match="without patients' data"):
        sm.load(out)
