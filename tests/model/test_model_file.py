"""The model file says what Python says, and cannot run Python."""

import pytest
import small

import stanmm as sm

BASE = '[data]\nsubject = "id"\ntime = "time"\n[model]\nformula = "y ~ time"\n'


def from_text(text, folder):
    (folder / "model.toml").write_text(text, encoding="utf-8")
    return sm.Model.from_toml(folder / "model.toml")


@pytest.mark.parametrize(
    "case", ["car-edges-vector", "ddp-mixed", "ghosh_albert", "coefficients", "patterns-two_part"]
)
def test_a_model_survives_the_trip_through_toml(case, tmp_path, monkeypatch):
    terms, settings = small.CASES[case]
    model = small.model(*terms, **settings, file=small.VISITS, times=(1, 2.5), seed=4)
    model.to_toml(tmp_path / "deep" / "model.toml")
    monkeypatch.chdir(tmp_path)
    again = sm.Model.from_toml("deep/model.toml")
    assert again.stan_code() == model.stan_code()
    assert again.stan_data() == model.stan_data()
    assert (again.reporting.times, again.sampler.seed) == ([1, 2.5], 4)


def test_a_prior_takes_its_settings_either_way():
    one, other = sm.SubjectEffects("1", sm.DP(atoms=9)), sm.SubjectEffects("1", "dp", atoms=9)
    assert one.to_table() == other.to_table() == {"prior": "dp", "atoms": 9}


def test_every_mistake_is_reported_with_a_suggestion(tmp_path):
    text = (
        BASE
        + 'famly = "gaussian"\n[subject_effect]\n[[membership]]\n'
        + 'file = "a.csv"\nelemnt = "s"\n[effects]\ntimes = 3\n'
    )
    with pytest.raises(sm.InputError) as caught:
        from_text(text, tmp_path)
    assert len(caught.value.problems) == 4
    for expected in (
        "mean 'family'",
        "mean 'subject_effects'",
        "mean 'element'",
        "times = 3 should be a list",
    ):
        assert expected in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[data", "not valid TOML"),
        ("", "needs a setting 'subject'"),
        ("model = 3\n", "should be a section"),
        (BASE + "[sampler]\nchains = 0\n", "must be from 1"),
        (BASE + '[[session]]\nelement = "s"\nprior = "car"\ngraph = "overlpa"\n', "mean 'overlap'"),
        (BASE + "[[membership]]\nfile = 3\n", "should be a path"),
        (BASE.replace("y ~ time", "y ~ time | id"), "formula"),
        (BASE.replace("y ~ time", "time"), "needs an outcome"),
    ],
)
def test_bad_model_files(text, message, tmp_path):
    with pytest.raises(sm.InputError, match=message):
        from_text(text, tmp_path)


@pytest.mark.parametrize(
    "expression",
    [
        "I(open('{mark}', 'w'))",
        "{{__import__('pathlib').Path('{mark}').touch()}}",
        "I(time.to_csv('{mark}'))",
        "np.save('{mark}', time)",
        "I([open('{mark}', 'w') for _ in time])",
        "C(time, (lambda: open('{mark}', 'w'))())",
        "I(time.__class__)",
        "I(time + 9**9**9)",
        "bs(time, df=100000000)",
        "(a + b + c + d + e + f + g + h + i + j)**12",
        "*".join("abcdefghijklmnopqrstuvwxyz"),
        "I(time == 'a' * 99999999999)",
    ],
)
@pytest.mark.parametrize("place", ["outcome", "fixed", "term"])
def test_a_formula_cannot_run_python(expression, place, tmp_path):
    text = expression.format(mark=(tmp_path / "ran").as_posix())
    formula = {"outcome": f"{text} ~ time", "fixed": f"y ~ {text}", "term": "y ~ time"}[place]
    with pytest.raises(sm.InputError, match="formula"):
        terms = [sm.SubjectEffects(text)] if place == "term" else []
        sm.Model(formula, *terms, subject="id", time="time").check(small.VISITS)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "right",
    [
        "C(time)",
        "poly(time, 2)",
        "bs(time, df=4)",
        "np.log1p(time) + sqrt(age)",
        "I(time > 2) + scale(age)",
        "C(stay, contr.treatment(base='short'))",
        "0 + arm + arm:time",
    ],
)
def test_ordinary_formulas_work(right):
    model = sm.Model(f"log(y) ~ {right}", subject="id", time="time", arm="arm")
    assert model.stan_data(small.VISITS)["P"] > 1


def test_a_file_written_into_a_linked_folder_finds_its_data(tmp_path):
    (tmp_path / "far" / "away").mkdir(parents=True)
    (tmp_path / "link").symlink_to(tmp_path / "far" / "away", target_is_directory=True)
    small.VISITS.to_csv(tmp_path / "visits.csv", index=False)
    model = small.model().replace(file=tmp_path / "visits.csv")
    model.to_toml(tmp_path / "link" / "model.toml")
    assert sm.Model.from_toml(tmp_path / "link" / "model.toml").check() == model.check()
