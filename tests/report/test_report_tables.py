"""Each number in the report's tables, against pandas on the raw file or against the draws."""

import functools
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import small

import stanmm as sm
from stanmm.report.contents import document_of
from stanmm.report.document import Table

SAVED = Path(__file__).parents[1] / "saved"
SHORT = small.QUICK | {"warmup": 60, "draws": 40}
ARMS, VISITS = ["placebo", "low - dose", "high"], ["Baseline", "Week 4", "Week 12"]


def simulated():
    """People and their visits. Some have no row, no outcome, no age, or only a screening visit."""
    rng, n = np.random.default_rng(0), np.arange(150)
    people = pd.DataFrame({"id": n, "arm": np.array(ARMS)[n % 3], "age": rng.normal(50, 9, 150)})
    people["sex"] = np.where(n % 2, "F", "M")
    people["why"] = np.array(["adverse event", None, "moved"], dtype=object)[n // 3 % 3]
    people.loc[n % 19 == 0, "age"] = np.nan
    people.loc[149, "arm"] = "Screen failure"
    rows = people[:142].merge(pd.DataFrame({"visit": ["Screening", *VISITS]}), how="cross")
    k = rows["visit"].map({"Screening": 0} | {v: i for i, v in enumerate(VISITS)})
    rows["y"] = 20 - k * (rows["id"] % 3) ** 2 / 2 + rng.normal(0, 2, len(rows))
    rows["y"] += rng.normal(0, 2, 150)[rows["id"]]
    rows.loc[(rows["id"] % 23 == 1) | (rows["id"] % 7 == 0) & (k == 1), "y"] = np.nan
    gone = (rows["id"] % 4 == 0) & (k > rows["id"] // 4 % 2) | rows["id"].isin([5, 6, 10]) & (
        rows["visit"] != "Screening"
    )
    return people, rows.loc[~gone, ["id", "visit", "y"]]


PEOPLE, ROWS = simulated()
KEPT = ROWS[ROWS["visit"] != "Screening"]
WIDE = KEPT.pivot(index="id", columns="visit", values="y")[VISITS].join(PEOPLE.set_index("id"))
LONG = KEPT.merge(PEOPLE)


@functools.cache
def three_arms(rule="drop"):
    model = sm.Model(
        "y ~ arm * visit * sex + age",
        sm.Residual("ar1"),
        subject="id",
        time="visit",
        arm="arm",
        reference="placebo",
        subjects=PEOPLE,
        keep={"visit": VISITS},
        categories={"arm": ARMS},
        dropout_reason="why",
        missing_covariates=rule,
    )
    return model.fit(ROWS, **SHORT)


def numbers(cell):
    return [float(text) for text in re.findall(r"-?\d+\.?\d*", cell.replace(",", ""))]


def firsts(row):
    return [numbers(cell)[0] for cell in row]


def by_arm(people):
    return [*(sum(people["arm"] == arm) for arm in ARMS), sum(people["arm"].isin(ARMS))]


def assert_cell(cell, *values):
    """Each number is the right one, rounded to as many decimals as it shows."""
    decimals = [len(text.partition(".")[2]) for text in re.findall(r"-?\d+\.?\d*", cell)]
    for shown, value, count in zip(numbers(cell), values, decimals, strict=True):
        assert abs(shown - value) <= 0.5001 * 10**-count, (cell, values)


def assert_draws(cell, draws):
    assert_cell(cell, draws.mean(), *np.quantile(draws, [0.025, 0.975]))


def chance(cell):
    return float(cell.lstrip("<> "))


def test_who_was_assigned_left_out_seen_and_lost(tmp_path):
    three_arms().save(tmp_path / "fit.nc")
    fit = sm.load(tmp_path)
    table, analysed = sm.report.flow_table(fit), WIDE[WIDE["age"].notna()]
    assert list(table) == ["Subjects", *ARMS, "All subjects"]
    lost, measured = analysed[analysed["Week 12"].isna()], analysed[VISITS].notna().any(axis=1)
    expected = {
        "Assigned": PEOPLE,
        "Left out, as they have no row of visits": PEOPLE[~PEOPLE["id"].isin(ROWS["id"])],
        "Left out, as the selection of rows for this analysis excludes them": PEOPLE.loc[
            [5, 6, 10]
        ],
        "Left out, as they lack a covariate": WIDE[WIDE["age"].isna()],
        "In the analysis": analysed,
        "With at least one outcome": analysed[measured],
        "With no outcome": analysed[~measured],
        "Seen at the last visit, Week 12": analysed[analysed["Week 12"].notna()],
        "Dropped out before it": lost,
        "Reason: adverse event": lost[lost["why"] == "adverse event"],
        "Reason: moved": lost[lost["why"] == "moved"],
        "No reason given": lost[lost["why"].isna()],
        "Outcomes analysed": LONG.dropna(subset=["y", "age"]),
    }
    rows = table.set_index("Subjects")
    assert {name: firsts(row) for name, row in rows.iterrows()} == {
        name: by_arm(people) for name, people in expected.items()
    }
    assert_cell(
        rows.loc["Dropped out before it", "high"],
        n := by_arm(lost)[2],
        100 * n / by_arm(analysed)[2],
    )
    assert "also list 1 in another arm" in table.attrs["note"]

    text, (a, b, c, everyone) = sm.report.methods_text(fit), by_arm(analysed)
    assert f"Of {by_arm(PEOPLE)[-1]} subjects, we left out 7 because" in text
    assert f"was {everyone} ({a} in placebo, {b} in low - dose and {c} in high)" in text
    assert (
        f"Of these, {measured.sum()} (" in text and f"{by_arm(lost)[0]} of {a} in placebo" in text
    )

    visits = sm.report.visits_table(fit).set_index("visit")
    for k, visit in enumerate(VISITS):
        seen, later = analysed[visit].notna(), analysed[VISITS[k:]].notna().any(axis=1)
        each = [by_arm(analysed[own]) for own in (seen, ~seen & later, ~later)]
        assert [numbers(cell) for cell in visits.loc[visit]] == np.transpose(each)[:3].tolist()


def test_the_baseline_has_one_row_a_subject_and_no_stand_ins():
    table = sm.report.baseline_table(three_arms("indicator"), labels={"age": "Age (years)"})
    rows = table.set_index(["Characteristic", "Level or statistic"])
    assert {name for name, _ in rows.index} == {"sex", "Age (years)", "y at Baseline"}
    for arm in [*ARMS, "All subjects"]:
        own = WIDE if arm == "All subjects" else WIDE[WIDE["arm"] == arm]
        cells = rows[f"{arm} (n = {len(own)})"]
        assert_cell(cells["sex", "F"], sum(own["sex"] == "F"), 100 * np.mean(own["sex"] == "F"))
        for name, values in (("Age (years)", own["age"]), ("y at Baseline", own["Baseline"])):
            assert_cell(cells[name, "mean (SD)"], values.mean(), values.std())
            assert_cell(cells[name, "median (range)"], values.median(), values.min(), values.max())
            assert numbers(cells[name, "(missing)"])[0] == values.isna().sum()


def test_without_data_no_cell_is_small_and_no_extreme_shows():
    rows = LONG.assign(rare=np.where(LONG["id"] == 2, "yes", "no"), dose=7.0 * (LONG["id"] == 3))
    rows["why"] = rows["why"].mask(rows["id"] == 4, "died")
    rows["site"] = np.where(rows["id"].isin([0, 3, 6, 9, 12, 15, 2]), "north", "south")
    model = sm.Model(
        "y ~ arm * visit + rare + dose + site + sex",
        subject="id",
        time="visit",
        arm="arm",
        dropout_reason="why",
    )
    fit = model.fit(rows, **SHORT)
    for data in (True, False):
        tables = [sm.report.baseline_table(fit, data=data), sm.report.flow_table(fit, data=data)]
        text = "".join(table.to_string() for table in tables)
        assert [word in text for word in ("yes", "died", "range")] == [data] * 3
    shared = tables[0].set_index(["Characteristic", "Level or statistic"]).sort_index()
    assert set(shared.loc[["rare", "dose"]].to_numpy().ravel()) == {"withheld"}
    assert shared.loc["site", "north"].tolist() == ["withheld"] * 3 + ["6 (4%)"]
    assert "withheld" not in shared.loc["sex"].to_string()


def drawn(fit, arm, visit, people):
    """An arm's mean over some people, from the coefficients by hand."""
    c = {name: values.ravel() for name, values in fit.coefficient_draws().items()}
    factors = {f"arm[T.{arm}]": 1, f"visit[T.{visit}]": 1, "Intercept": 1}
    factors |= {"sex[T.M]": np.mean(people["sex"] == "M"), "age": people["age"].mean()}
    return sum(v * np.prod([factors.get(f, 0) for f in name.split(":")]) for name, v in c.items())


ANALYSED = WIDE[WIDE["age"].notna()]


def test_adjusted_means_differences_and_chances():
    fit = three_arms()
    table = sm.report.effects_table(fit, better="lower", digits=3, threshold=1.5)
    assert list(table)[-3:] == [
        "Difference from placebo (95% CrI)",
        "Probability of benefit",
        "Probability of an effect below -1.5",
    ]
    assert len(table) == 9
    for visit, arm, seen, mean, gap, benefit, large in table.itertuples(index=False):
        own = drawn(fit, arm, visit, ANALYSED)
        assert int(seen) == ANALYSED.loc[ANALYSED["arm"] == arm, visit].count()
        assert re.fullmatch(r"(\D*\d+\.\d{3}){3}\)", mean)
        assert_draws(mean, own)
        if arm != "placebo":
            effect = own - drawn(fit, "placebo", visit, ANALYSED)
            assert_draws(gap, effect)
            found = [chance(benefit), chance(large)]
            assert found == pytest.approx([np.mean(effect < 0), np.mean(effect < -1.5)], abs=1.1e-3)


def test_changes_and_pooled_arms():
    fit, sizes = three_arms(), by_arm(ANALYSED)[1:3]
    table = sm.report.effects_table(fit, change_from="Baseline", arms=(ARMS[1:], "placebo"))
    change = {
        a: drawn(fit, a, "Week 12", ANALYSED) - drawn(fit, a, "Baseline", ANALYSED) for a in ARMS
    }
    last = table[table["visit"] == "Week 12"].set_index("arm")
    assert_draws(last.loc["high", "Change since Baseline (95% CrI)"], change["high"])
    pooled = (
        np.average([change[arm] for arm in ARMS[1:]], axis=0, weights=sizes) - change["placebo"]
    )
    assert_draws(last.loc["low - dose and high pooled"].iloc[-2], pooled)


def test_subgroups_in_the_table_and_the_forest_plot():
    fit = three_arms()
    table = sm.report.subgroups_table(fit, by="sex").set_index(["Comparison", "sex"])
    plotted, effects = sm.plot.subgroups(fit, by="sex").data.set_index(["contrast", "sex"]), {}
    for sex, own in ANALYSED.groupby("sex"):
        effects[sex] = drawn(fit, "high", "Week 12", own) - drawn(fit, "placebo", "Week 12", own)
        size, cell, _ = table.loc["high - placebo", sex]
        assert int(size) == len(own)
        assert_draws(cell, effects[sex])
        assert plotted.loc[("high - placebo", sex), "mean"] == pytest.approx(effects[sex].mean())
    assert_draws(
        table.loc["high - placebo", "Interaction: M - F"].iloc[1], effects["M"] - effects["F"]
    )
    assert len(plotted) == 6
    assert "Subjects in all arms" not in sm.report.subgroups_table(fit, by="sex", data=False)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"measure": "ratio"},
        {"variance": "rubin"},
        {"change_from": "Baseline"},
        {"arms": ("placebo", "high")},
        {"responder": {"below": 18}},
        {"responder": {"above": 18}},
        {"responder": {"fall": 2}, "measure": "odds_ratio"},
    ],
    ids=str,
)
def test_the_arm_with_lower_scores_is_better_only_if_lower_is(options):
    """By the last visit, the high dose lowers the score by 4, or about 6 standard errors."""
    options = {"arms": ("high", "placebo")} | options
    for better, winner in (("lower", "high"), ("higher", "placebo")):
        text = sm.report.result_text(three_arms(), better=better, **options)
        assert re.findall(r"favours (\w+)", text) == [winner]
        sure = (
            "p-value by Rubin's rules is (below )?0.00"
            if "variance" in options
            else "is (above )?0.9"
        )
        assert re.search(sure, text)
    assert "favours" not in sm.report.result_text(three_arms(), **options)


@pytest.mark.parametrize(("better", "sign"), [("lower", -1), ("higher", 1)])
def test_thresholds_and_the_best_of_three_arms(better, sign):
    fit = three_arms()
    merit = sign * np.array([drawn(fit, arm, "Week 12", ANALYSED) for arm in ARMS])

    def said(pattern, **options):
        text = sm.report.result_text(fit, better=better, **options)
        return pytest.approx(
            float(re.search(pattern.format(r"(?:\w+ )?(0\.\d+)"), text)[1]), abs=1.1e-3
        )

    gain = merit[1] - merit[0]
    assert said("low - dose is better by more than 1 is {}", threshold=1) == np.mean(gain > 1)
    assert said("low - dose is not worse by 1 or more is {}", threshold=-1) == np.mean(gain > -1)
    ratio = (merit[1] / merit[0]) ** sign
    assert said(r"the effect is \w+ [\d.]+ is {}", threshold=1.05, measure="ratio") == np.mean(
        ratio > 1.05
    )
    for code, arm in enumerate(ARMS):
        assert said("{} for " + arm) == np.mean(merit.argmax(axis=0) == code)


def test_one_arm_and_one_visit():
    rows = LONG[LONG["arm"] == "high"]
    fit = sm.Model("y ~ visit", subject="id", time="visit", change_from="Baseline").fit(
        rows, **SHORT
    )
    assert "the probability that the outcome improved is" in sm.report.result_text(
        fit, better="lower"
    )
    assert_draws(
        sm.report.effects_table(fit).iloc[2, 3], fit.coefficient_draws()["visit[T.Week 12]"]
    )
    assert firsts(sm.report.flow_table(fit).iloc[0, 1:]) == [rows["id"].nunique()]
    once = LONG[LONG["visit"] == "Week 4"]
    fit = sm.Model("y ~ arm", subject="id", arm="arm", reference="placebo").fit(once, **SHORT)
    table = sm.report.flow_table(fit).set_index("Subjects")[[*ARMS, "All subjects"]]
    assert firsts(table.loc["With no outcome"]) == by_arm(once[once["y"].isna()])
    assert "Dropped out before it" not in table.index and sm.report.visits_table(fit).empty
    assert list(sm.report.effects_table(fit))[:2] == ["arm", "Seen"]


def test_a_crossover_counts_each_person_once_and_each_treatment_by_period():
    rows = LONG.assign(arm=np.where((LONG["id"] % 3 == 0) == (LONG["visit"] == "Week 4"), "a", "b"))
    rows = rows[rows["visit"] != "Baseline"]
    model = sm.Model(
        "y ~ arm + visit + sex", subject="id", time="visit", arm="arm", arm_varies=True
    )
    fit, seen = model.fit(rows, **SHORT), rows.dropna(subset="y")
    assert list(sm.report.baseline_table(fit))[2:] == [f"All subjects (n = {rows['id'].nunique()})"]
    counts = pd.crosstab(seen["visit"], seen["arm"]).loc[VISITS[1:]].to_numpy()
    assert (sm.report.visits_table(fit)[["a", "b"]].astype(int) == counts).all(axis=None)
    assert sm.report.effects_table(fit)["Seen"].astype(int).tolist() == counts.ravel().tolist()


def test_irregular_times_have_no_visits_and_no_dropouts():
    rows = LONG.assign(day=np.random.default_rng(0).uniform(0, 90, len(LONG)))
    fit = sm.Model("y ~ arm * day", subject="id", time="day", arm="arm").fit(rows, **SHORT)
    table = sm.report.flow_table(fit).set_index("Subjects")[[*ARMS, "All subjects"]]
    assert firsts(table.loc["Outcomes analysed"]) == by_arm(rows.dropna(subset="y"))
    assert "Seen" not in sm.report.effects_table(fit) and sm.report.visits_table(fit).empty
    assert "dropped out" not in sm.report.methods_text(fit)


def tables_of(fit, data=True):
    document = document_of(fit, data)
    blocks = (
        block for section in document.sections + document.appendix for block in section.blocks
    )
    return {block.caption: block.frame for block in blocks if isinstance(block, Table)}


def test_grades_are_counted_at_baseline_and_no_grade_is_called_a_benefit():
    names = ["mild", "moderate", "severe"]
    rows = LONG.assign(grade=pd.cut(LONG["y"], [0, 18, 21, 99], labels=names))
    model = sm.Model(
        "grade ~ arm * visit",
        subject="id",
        time="visit",
        arm="arm",
        family="ordinal",
        better="lower",
        categories={"grade": names},
    )
    fit = model.fit(rows, **SHORT)
    tables, first = tables_of(fit), rows[rows["visit"] == "Baseline"]["grade"]
    assert (
        firsts(tables["Baseline characteristics"].iloc[:3, -1])
        == first.value_counts()[names].tolist()
    )
    assert "Probability of benefit" in tables["The mean score of grade in each arm"]
    assert "Probability above 0" in tables["The probability that grade is mild in each arm"]


def test_each_part_of_a_two_part_outcome_has_its_own_table_and_decimals():
    fit = sm.load(SAVED / "v3_simulated_two_part.nc")
    table = sm.report.effects_table(fit, scale="probability")
    margins = fit.margins(scale="probability").sort_values("time", kind="stable")
    for cell, row in zip(table["Adjusted mean (95% CrI)"], margins.itertuples(), strict=True):
        assert_cell(cell, row.mean, row.lower, row.upper)
    whole = tables_of(sm.report.source.restyled(fit, digits=0))
    assert "." not in "".join(whole["The mean of cost in each arm"]["Adjusted mean (95% CrI)"])
    assert whole[table.attrs["caption"]].equals(table)


def test_attendance_and_clusters():
    fit = small.model(small.dp(), small.membership("car")).fit(small.VISITS, **SHORT)
    arm = small.VISITS.groupby("id")["arm"].first()
    attended = small.ATTENDANCE.groupby("id").size()
    table = sm.report.attendance_table(fit)
    for label, own in attended.groupby(arm):
        assert_cell(table[label][0], len(own), 100 * len(own) / sum(arm == label))
        assert_cell(table[label][1], own.median(), own.min(), own.max())
    cluster = fit.partition().rename(index=int)
    last = small.VISITS.groupby("id")["y"].last()
    for row in tables_of(fit)["Each arm's share of each cluster"].itertuples(index=False):
        own = (cluster == int(row[0])) & (arm == row[1])
        assert numbers(row[2])[0] == own.sum()
        assert_cell(row[4], *([last[own].mean()] if own.any() else []))
    shared = tables_of(fit, data=False)
    assert "Each arm's share of each cluster" not in shared and len(shared["Attendance"]) == 1


def test_each_study_of_a_staged_fit_has_its_own_counts():
    rows = LONG.assign(
        week=LONG["visit"].map(dict(zip(VISITS, (0, 4, 12), strict=True))),
        study=np.where(LONG["id"] < 60, "A", "B"),
    )
    model = sm.Model(
        "y ~ arm * C(week)",
        sm.Stages("study"),
        subject="id",
        time="week",
        arm="arm",
        reference="placebo",
    )
    fit = model.fit(rows, **SHORT)
    for study, own in rows.groupby("study"):
        table = sm.report.flow_table(fit, study=study)[[*ARMS, "All subjects"]]
        assert firsts(table.iloc[0]) == by_arm(own.drop_duplicates("id"))
    last = sm.report.effects_table(fit).set_index(["week", "Comparison"]).loc["12"]
    c = fit.coefficient_draws()
    effect = c["arm[T.low - dose]"] + c["arm[T.low - dose]:C(week)[T.12]"]
    assert_draws(last.loc["low - dose - placebo", "Difference (95% CrI)"], effect)
    assert "that high is better than placebo" in sm.report.result_text(fit, better="lower")
    with pytest.raises(sm.InputError, match="study"):
        sm.report.flow_table(fit)


def test_a_shift_after_dropout_is_shown_beside_missing_at_random():
    rows = LONG[LONG["arm"] != "low - dose"]
    fit = sm.Model(
        "y ~ arm * visit", subject="id", time="visit", arm="arm", reference="placebo", delta=3
    ).fit(rows, **SHORT)
    cells = tables_of(fit)["The effect at Week 12 under two assumptions about dropout"].iloc[:, 2]
    c = fit.coefficient_draws()
    effect = c["arm[T.high]"] + c["arm[T.high]:visit[T.Week 12]"]
    left = WIDE.loc[WIDE["arm"] == "high", "Week 12"].isna().mean()
    # Each draw has its own share of dropouts, which gives their mean an error near 0.02.
    assert numbers(cells[0])[0] == pytest.approx(effect.mean() + 3 * left, abs=0.15)
    assert_draws(cells[1], effect)


@pytest.mark.parametrize(
    "name", [f"v{v}_simulated_{k}" for v in "123" for k in ("ddp", "staged", "two_part")]
)
def test_a_fit_of_any_format_has_its_tables(name):
    fit = sm.load(SAVED / f"{name}.nc")
    fits = fit.fits.values() if "staged" in name else [fit]
    flows = [t for caption, t in tables_of(fit).items() if caption.startswith("Subjects assigned")]
    assert [int(t.iloc[-1, -1]) for t in flows] == [len(one.design.trial.y) for one in fits]


def test_historical_controls_are_named_beside_the_trial_alone(tmp_path):
    earlier = pd.DataFrame({"study": list("AB"), "subjects": [90, 60], "m": [20.4, 19], "s": 3})
    once, term = LONG[LONG["visit"] == "Week 4"], sm.Historical(earlier, mean="m", sd="s")
    fit = sm.Model("y ~ arm", term, subject="id", arm="arm", reference="placebo").fit(once, **SHORT)
    tables, alone = tables_of(fit), fit._alone.coefficient_draws()["arm[T.high]"]
    both = tables["Effects with the historical controls, and from the trial alone"]
    cells = both.set_index(["Comparison", "Analysis"]).iloc[:, 0]
    assert_draws(cells["high - placebo", "trial alone"], alone)
    assert_draws(cells["high - placebo", "with borrowing"], fit.coefficient_draws()["arm[T.high]"])
    said = re.search(r"high - .*trial alone it is (.*)", sm.report.result_text(fit))[1]
    assert_draws(said.replace("95%", ""), alone)
    first = tables["The mean of y under control, in earlier studies and this trial"].iloc[0]
    assert_cell(first.iloc[1], *(20.4 + 1.98698 * 3 / 90**0.5 * np.array([0, -1, 1])))
    assert "from 2 earlier control arms" in sm.report.methods_text(fit)
    fit.write(tmp_path)
    assert len(pd.read_csv(tmp_path / "borrowing.csv")) == 4
    assert len(pd.read_csv(tmp_path / "historical.csv")) == 5
    assert "could not be drawn" not in (tmp_path / "report.html").read_text("utf-8")
