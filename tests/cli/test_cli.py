"""The commands, their exit statuses, and Ctrl-C."""

import re
import signal
import subprocess
import sys
import time
import tomllib

import pandas as pd
import psutil
import pytest
import small

import stanmm as sm
from stanmm.cli.fit import _read_program
from stanmm.common.files import shipped

QUICK = ("--seed", 1, "--chains", 2, "--warmup", 150, "--draws", 100, "--engine", "embedded")


@pytest.fixture
def spec(tmp_path):
    small.model(small.normal(), small.membership("car"), file=small.VISITS).to_toml(
        tmp_path / "model.toml"
    )
    return tmp_path / "model.toml"


def test_fit_then_compare(spec, run, tmp_path):
    status, printed, _ = run("fit", spec, "--out", tmp_path / "a", *QUICK)
    assert status == 0
    assert "half_normal" in printed
    assert sm.load(tmp_path / "a").draws["sigma"].shape == (200,)
    assert (tmp_path / "a" / "model.stan").read_text() == run("code", spec)[1]
    status, printed, _ = run("compare", tmp_path / "a", tmp_path / "a" / "fit.nc")
    assert status == 0
    assert "neg_lpml" in printed
    assert "active - control at 6" in printed


def test_check_says_what_it_understood(spec, run, tmp_path):
    small.VISITS.assign(y=small.VISITS["y"] + 100).to_csv(tmp_path / "other.csv")
    status, printed, _ = run("check", spec, "--data", tmp_path / "other.csv")
    y = small.VISITS["y"]
    assert status == 0
    for expected in (
        "Subjects: 12",
        "3 islands of sizes 4, 3, 1",
        f"mean {y.mean() + 100:.6g}, SD {y.std():.6g}",
    ):
        assert expected in printed


def test_bad_input_is_status_2_with_one_message(spec, run, tmp_path):
    for arguments in (
        ("check", tmp_path / "none.toml"),
        ("check", spec, "--data", tmp_path / "none.csv"),
        ("fit", spec, "--out", spec),
        ("fit", spec, "--out", tmp_path / "out", "--draws", -1),
        ("compare", tmp_path),
        ("examples", tmp_path),
    ):
        status, printed, error = run(*arguments)
        assert (status, printed, error.count("\n")) == (2, "", 1)
    assert not (tmp_path / "out").exists()


def test_a_file_that_cannot_be_replaced_costs_neither_fit(spec, run, tmp_path):
    out = tmp_path / "out"
    (out / "summary.csv").mkdir(parents=True)
    before = {name: f"earlier {name}" for name in ("fit.nc", "effects.csv", "stages.csv")}
    for name, text in before.items():
        (out / name).write_text(text)
    status, _, error = run("fit", spec, "--out", out, *QUICK)
    (draws,) = out.glob("fit-*.nc")
    assert status == 1
    assert f"The draws are saved in {draws}" in error
    assert sm.load(draws).draws["sigma"].shape == (200,)
    assert {
        p.name: p.read_text() for p in set(out.iterdir()) - {draws, out / "summary.csv"}
    } == before


def test_a_failure_in_the_checks_does_not_cost_the_draws(spec, run, tmp_path, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr("stanmm.posterior.posterior.summary_table", fail)
    status, _, error = run("fit", spec, "--out", tmp_path / "out", *QUICK)
    (draws,) = (tmp_path / "out").iterdir()
    assert (status, str(draws) in error) == (1, True)
    assert sm.load(draws).draws["sigma"].shape == (200,)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-8-sig", "cp1252"])
def test_a_program_is_read_as_windows_writes_it(encoding, tmp_path):
    code = "// modèle\nparameters {\n  real x;\n}\n"
    (tmp_path / "m.stan").write_text(code, encoding=encoding, newline="\r\n")
    assert _read_program(tmp_path / "m.stan") == code


def test_doctor(run):
    status, printed, _ = run("doctor")
    assert status == 0
    assert "embedded: works" in printed


@pytest.mark.parametrize("family", ["gaussian", "two_part", "bernoulli", "fractional"])
def test_init_writes_a_file_that_checks(family, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    columns = ["id", "arm", "time", "age", small.OUTCOMES[family]]
    small.VISITS[columns].rename(columns={"time": "Study week"}).to_csv("trial.csv", index=False)
    assert run("init", "trial.csv")[0] == 0
    model = sm.Model.from_toml("trial.toml")
    assert (model.options.family, model.layout.reference) == (family, "control")
    assert run("check", "trial.toml")[0] == 0
    assert run("init", "trial.csv")[0] == 2


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_leaves_no_process_and_no_files(engine, tmp_path):
    spec = tmp_path / "model.toml"  # other tests compile this program too
    small.model(sm.SubjectEffects(), file=small.VISITS).to_toml(spec)
    command = [
        sys.executable,
        "-m",
        "stanmm",
        "fit",
        spec,
        "--out",
        tmp_path / "out",
        "--engine",
        engine,
    ]
    process = subprocess.Popen([*command, "--warmup", "9000000"], stderr=subprocess.PIPE)
    try:
        seen = b""
        while b"of warm-up" not in seen and process.poll() is None:
            seen += process.stderr.read1()
        time.sleep(2)
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=60)[1].decode()
    finally:
        process.kill()
    assert process.returncode == 130
    assert "Traceback" not in said
    assert psutil.wait_procs(children, timeout=5)[1] == []
    assert not (tmp_path / "out").exists()


def test_init_finds_the_period_and_the_count(run, real_data, tmp_path):
    data = real_data / "epilepsy.csv"
    assert run("init", data, "--out", tmp_path / "usual.toml")[0] == 0
    usual = sm.Model.from_toml(tmp_path / "usual.toml")
    assert usual.options.formula == "seizures ~ arm * C(period) + log(baseline)"
    assert run("init", data, "--out", tmp_path / "model.toml", "--trend")[0] == 0
    model = sm.Model.from_toml(tmp_path / "model.toml")
    assert model.options.formula == "seizures ~ arm * period"
    assert model.options.family == "negative_binomial"


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (["visit", "severity"], {"family": "ordinal", "time": "visit"}),
        (["visit", "cost"], {"family": "lognormal"}),
        (["days", "visit", "episodes"], {"exposure": "days", "time": "visit"}),
        (["wave", "score"], {"visits": ["start", "early", "middle", "end"]}),
        (["score"], {"formula": "score ~ arm", "time": None}),
        (["period", "crossed", "score"], {"formula": "score ~ treatment + C(period)"}),
    ],
)
def test_init_finds_everyday_layouts(columns, expected, run, tmp_path):
    rows = sm.simulate.everyday_trial().visits
    period = rows.groupby("patient").cumcount()
    rows = rows.assign(
        period=period, wave=period.map(dict(enumerate(["start", "early", "middle", "end"])))
    )
    rows["crossed"] = ((period + rows["patient"]) % 2).map({0: "placebo", 1: "drug"})
    rows = rows[period == 1] if columns == ["score"] else rows
    kept = ["patient", *["arm"] * ("crossed" not in columns), *columns]
    rows[kept].rename(columns={"crossed": "treatment"}).to_csv(tmp_path / "t.csv", index=False)
    assert run("init", tmp_path / "t.csv", "--out", tmp_path / "t.toml")[0] == 0
    spec = tomllib.loads((tmp_path / "t.toml").read_text())
    assert {name: (spec["data"] | spec["model"]).get(name) for name in expected} == expected
    assert run("check", tmp_path / "t.toml")[0] == 0


def init_of(rows, run, folder, *flags):
    rows.to_csv(folder / "t.csv", index=False)
    assert run("init", folder / "t.csv", "--out", folder / "t.toml", *flags)[0] == 0
    return sm.Model.from_toml(folder / "t.toml")


@pytest.mark.parametrize("once", [False, True])
def test_init_keeps_the_period_and_the_clinics_of_a_stepped_wedge(once, run, tmp_path):
    rows = pd.read_csv(shipped("data") / "everyday" / "simulated_stepped_wedge.csv")
    rows = rows.rename(columns={"care": "treatment"})[
        ["patient", "clinic", "period", "treatment", "score"]
    ]
    model = init_of(rows.assign(patient=rows.index) if once else rows, run, tmp_path)
    assert "score ~ treatment + C(period) + (1 | clinic)" in (tmp_path / "t.toml").read_text()
    assert "clinic: 12 elements" in model.check()


@pytest.mark.parametrize(("outcome", "advice"), [("score", "missing"), ("grade", "categories")])
def test_init_takes_an_outcome_that_has_a_code_or_words(outcome, advice, run, tmp_path):
    rows = sm.simulate.everyday_trial().visits
    rows["grade"] = rows["severity"].clip(2, 4).map({2: "low", 3: "middle", 4: "high"})
    rows["score"] = rows["score"].round().abs().mask(rows.index % 50 == 0, 999)
    model = init_of(rows[["patient", "arm", "visit", outcome, "age"]], run, tmp_path, "--trend")
    assert model.options.formula == f"{outcome} ~ arm * visit"
    with pytest.raises(sm.InputError, match=f"{advice} = "):
        model.check()


def test_inits_formula_for_after_baseline_works_with_labels(run, tmp_path):
    rows = sm.simulate.everyday_trial().visits
    model = init_of(rows[["patient", "arm", "visit", "score"]], run, tmp_path)
    formula = re.search(r'# formula = "(.*)"  #', (tmp_path / "t.toml").read_text())[1]
    layout = {"subject": "patient", "time": "visit", "arm": "arm"}
    model = sm.Model(model.options.formula, sm.Session("site", formula=formula), **layout)
    assert (
        model.stan_data(rows)["session_Z"]
        == (1.0 * (rows[["visit"]] != "Baseline")).values.tolist()
    )


@pytest.mark.parametrize("column", ["drug_use", "treatment_adherence", "alarm"])
def test_init_does_not_take_a_changing_covariate_for_a_crossover(column, run, tmp_path):
    rows = sm.simulate.everyday_trial().visits.rename(columns={"arm": "group"})
    rows[column] = rows.index % 2
    rows = rows[["patient", column, "group", "visit", "score"]]
    layout = init_of(rows, run, tmp_path, "--outcome", "score").layout
    assert (layout.arm, layout.arm_varies) == ("group", False)
