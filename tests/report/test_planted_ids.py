"""Ids are planted wherever a user could put them, and sought in all that is written without data.

The data are simulated.
"""

import copy
import pickle
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stanmm as sm
from stanmm.errors import WITHHELD, PrivateMessage
from stanmm.model.design import Design
from stanmm.storage import sharing

QUICK = {"seed": 1, "chains": 1, "cores": 1, "warmup": 60, "draws": 40, "engine": "embedded"}
PLANTED = ("ZQX", "Wilhelmina")


def visits():
    """Subjects 0 to 2 have a baseline alone, and each control is a clinic of one."""
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(32), 3)
    ids = pd.Series([f"ZQX-{i:02d}" for i in subject])
    rows = pd.DataFrame(
        {
            "id": pd.Categorical(ids),
            "name": [f"Wilhelmina {chr(97 + i % 26)}{'x' * (i // 26)}" for i in subject],
            "study": np.where(subject < 16, "A", "B"),
            "arm": np.where(subject % 2, "treated", "control"),
            "clinic": ids.where(subject % 2 == 0, [f"c{i % 3}" for i in subject]),
            "week": np.tile([0, 4, 8], 32),
            "age": np.where(subject == 6, np.nan, rng.normal(40, 9, 32)[subject]),
            "y": rng.normal(size=96) + rng.normal(size=32)[subject],
        }
    )
    return rows[(subject > 2) | (rows["week"] == 0)]


def model(*terms, formula="y ~ arm * week + age", **settings):
    names = list(visits()["name"].unique())
    given = {
        "keep": {"week": [4, 8], "name": names},
        "recode": {"id": {"ZQX-07": "ZQX-77"}, "y": {"ZQX-09 refused": ""}},
        "missing": {"id": ["ZQX-99"], "y": [-99]},
        "categories": {"name": names},
        "missing_covariates": "drop",
    }
    return sm.Model(formula, *terms, subject="id", time="week", arm="arm", **given | settings)


def everything_in(path):
    """A file's name and text. A saved fit gives its coordinates, labels and unpacked records."""
    if path.suffix != ".nc":
        text = path.read_text(encoding="utf-8")
        return path.name + "".join(x for x in text.splitlines() if ";base64," not in x)
    found = [path.name]
    with xr.open_datatree(path) as tree:
        for node in tree.subtree:
            found += [node.path, str(node.attrs)]
            for name, variable in node.variables.items():
                values = variable.to_numpy()
                found.append(f"{name} {variable.attrs}")
                if name == "record":
                    found.append(zlib.decompress(values.tobytes()).decode())
                elif values.dtype.kind in "OSU":
                    found += map(str, values.ravel())
    return "\n".join(found)


def leaks(folder):
    return [p.name for p in folder.iterdir() if any(x in everything_in(p) for x in PLANTED)]


@pytest.fixture(scope="module")
def staged():
    attendance = visits()[["id", "clinic"]].drop_duplicates().iloc[7:]
    terms = [sm.Membership(attendance, "clinic", mean=False), sm.Stages("study")]
    return model(*terms).fit(visits(), progress=False, **QUICK)


def test_a_single_fit_names_nobody(tmp_path):
    visits().to_csv(tmp_path / "all but ZQX-40.csv", index=False)
    fit = model(sm.Session("clinic")).fit(tmp_path / "all but ZQX-40.csv", progress=False, **QUICK)
    assert any("(ZQX-00, ZQX-01, ZQX-02)" in text for text in fit.warnings)
    fit.save(tmp_path / "fit.nc")
    assert "ZQX-00" in everything_in(tmp_path / "fit.nc")
    sm.load(tmp_path).write(tmp_path / "out", data=False)
    assert leaks(tmp_path / "out") == []
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "keep leaves out 3 subjects altogether. To count" in report
    assert "Effects of the elements" not in report


def test_a_staged_fit_names_nobody_and_keeps_the_settings_that_new_studies_need(staged, tmp_path):
    assert any(text.startswith("Study A: keep") and "ZQX-00" in text for text in staged.warnings)
    staged.save(tmp_path / "fit.nc")
    assert sm.load(tmp_path).warnings == staged.warnings
    sm.load(tmp_path).write(tmp_path / "out", data=False)
    assert leaks(tmp_path / "out") == []
    shared = sm.load(tmp_path / "out")
    assert "Study A: keep leaves out 3 subjects altogether. To count" in " ".join(shared.warnings)
    layout = shared.model.layout
    assert (layout.keep, layout.missing) == ({"week": [4, 8]}, {"y": [-99]})


def test_an_earlier_format_does_not_leak_the_ids_in_its_plain_warnings(tmp_path):
    """That file was saved with data=False, and yet names subjects P000, P001 and P007."""
    old = Path(__file__).parents[1] / "saved" / "awkward" / "v2_staged_ids_nodata.nc"
    assert "P000, P001" in everything_in(old) and "P007" in everything_in(old)
    sm.load(old).write(tmp_path, data=False)
    assert not any("P00" in everything_in(path) for path in tmp_path.iterdir())
    warnings = sm.load(tmp_path).warnings
    assert f"Study A: {WITHHELD}" in warnings
    assert any("too few effective draws" in text for text in warnings)


@pytest.mark.parametrize(
    ("formula", "terms", "column"),
    [
        ("y ~ C(id) + week", [], "id"),
        ("y ~ arm + I(id == 'ZQX-04')", [], "id"),
        ("y ~ name + week", [], "name"),
        ("y ~ arm", [sm.Session("room", "proper_car", group="clinic")], "clinic"),
    ],
)
def test_estimates_named_after_subjects_are_refused_before_sampling(
    formula, terms, column, run, tmp_path
):
    rows = visits()
    rows["room"] = rows["clinic"] + "/" + rows["week"].astype(str)
    sm.Model(formula, *terms, subject="id", time="week", arm="arm", file=rows).to_toml(
        tmp_path / "model.toml"
    )
    status, _, said = run("fit", tmp_path / "model.toml", "--out", tmp_path / "o", "--without-data")
    assert status == 2 and f"{column!r} tells subjects apart" in said
    assert not (tmp_path / "o").exists()


def test_a_message_is_private_unless_its_author_says_otherwise(staged):
    design = staged.fits["A"].design
    message = pickle.loads(pickle.dumps(copy.deepcopy(PrivateMessage("Subject 7 left."))))
    texts = [message, f"Study A: {message}", "Somebody forgot ZQX-04."]
    assert sharing.shareable_texts(texts, [design]) == [
        WITHHELD,
        f"Study A: {WITHHELD}",
        "Somebody forgot (a subject).",
    ]


def test_a_site_that_shares_its_one_subjects_number_by_chance_is_not_refused():
    rows = visits().assign(id=lambda v: v["id"].cat.codes + 1)
    rows["site"] = np.where(rows["id"] == 5, 5, rows["id"] // 17)
    model = sm.Model("y ~ arm + C(site)", subject="id", time="week", arm="arm")
    sharing.refuse_estimates_by_subject(model, [Design(model.loaded(rows))])
    rows.loc[rows["id"] == 6, "site"] = 6
    with pytest.raises(sm.InputError, match="'site' tells subjects apart"):
        sharing.refuse_estimates_by_subject(model, [Design(model.loaded(rows))])


def test_families_named_after_their_first_patient_name_subjects():
    ids = [f"PT{n:03}" for n in range(8)]
    assert sharing._identifies_subjects(["PT000"] * 4 + ["PT004"] * 4, ids)
    assert not sharing._identifies_subjects(["F000"] * 4 + ["F004"] * 4, ids)
