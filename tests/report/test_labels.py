"""Labels for columns: where they come from, and where they show."""

import pandas as pd
import pytest
import rdata
import small
from matplotlib.text import Text

import stanmm as sm
from stanmm.model.names import Names

pyreadstat = pytest.importorskip("pyreadstat")

ROWS = small.VISITS[["id", "arm", "time", "age", "y"]]
OWN = {"y": "Pain (mm)", "age": "Age at entry", "time": "Time on study (weeks)"}
SHORT = small.QUICK | {"warmup": 30, "draws": 20}


def model(**settings):
    return sm.Model("y ~ arm * time + age", subject="id", time="time", arm="arm", **settings)


def write_r(rows, path, on_frame=False):
    """As haven leaves a labelled column, or as foreign leaves a labelled frame."""
    convert = rdata.conversion.convert_python_to_r_object
    single = path.suffix == ".rds"
    rows = rows.astype({"arm": "category", "id": float}).reset_index(drop=True)
    data = rdata.conversion.convert_python_to_r_data(
        rows if single else {"other": 1.0, "visits": rows}, file_type="rds" if single else "rda"
    )
    frame = data.object if single else data.object.value[1].value[0]

    def attach(target, name, value):
        link = rdata.conversion.to_r.build_r_list([(symbol(name), convert(value))])
        link.value = (link.value[0], target.attributes or link.value[1])
        target.attributes, target.info.attributes = link, True

    def symbol(name):
        kinds = rdata.parser.RObjectType
        text = convert(name).value[0]
        return rdata.conversion.to_r.build_r_object(kinds.SYM, value=text)

    if on_frame:
        attach(frame, "var.labels", pd.Series([OWN.get(c, "") for c in rows]).to_numpy(str))
    for name, column in zip(rows, frame.value, strict=True):
        if name in OWN and not on_frame:
            attach(column, "label", OWN[name])
    rdata.unparser.unparse_file(path, data, file_type="rds" if single else "rda")


WRITERS = {
    "v.sav": lambda rows, path: pyreadstat.write_sav(rows, path, column_labels=OWN),
    "v.dta": lambda rows, path: pyreadstat.write_dta(rows, path, column_labels=OWN),
    "v.xpt": lambda rows, path: pyreadstat.write_xport(rows, path, column_labels=OWN),
    "v.rds": write_r,
    "v.RData": write_r,
    "foreign.rds": lambda rows, path: write_r(rows, path, on_frame=True),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_files_own_labels_are_the_default(name, tmp_path):
    WRITERS[name](ROWS, tmp_path / name)
    names = Names(model(labels={"AGE": "Age (years)"}).loaded(tmp_path / name))
    assert [names.outcome, names.column("age"), names.arm] == ["Pain (mm)", "Age (years)", "arm"]
    assert names.at(6.0) == "6 weeks"


def test_they_survive_a_join_saving_and_a_new_model_file_and_name_the_axes(tmp_path):
    visits, people = ROWS.drop(columns="age"), ROWS[["id", "age"]].drop_duplicates()
    for rows, name in ((visits, "v.sav"), (people, "dm.sav")):
        pyreadstat.write_sav(rows, tmp_path / name, column_labels=OWN)
    given = model(subjects=tmp_path / "dm.sav", labels={"arm": "Dose $x^2$\x07"}, title="A trial")
    given.fit(tmp_path / "v.sav", **SHORT).save(tmp_path / "fit.nc")
    fit = sm.load(tmp_path)
    fit.model.to_toml(tmp_path / "again.toml")
    for own in (fit.model, sm.Model.from_toml(tmp_path / "again.toml").loaded()):
        assert {column: Names(own).column(column) for column in OWN} == OWN
        assert own.presentation.title == "A trial"
    for plot in (sm.plot.growth, sm.plot.effects, sm.plot.check, sm.plot.observed):
        assert plot(fit).labels.x == OWN["time"] and OWN["y"] in plot(fit).labels.y
    assert "Dose $x^2$" in {text.get_text() for text in sm.plot.growth(fit).draw().findobj(Text)}
    assert fit.effects()["estimand"].str.startswith("mean of y;").all()


def test_a_stacked_column_does_not_take_one_visits_label(tmp_path):
    rows = pd.DataFrame({"y": [1.0, 2], "y2": [2.0, 4]})
    pyreadstat.write_sav(rows, tmp_path / "w.sav", column_labels={"y": "Pain at baseline"})
    wide = sm.Model("y ~ time", wide={"y": {"y": 0, "y2": 2}})
    assert Names(wide.loaded(tmp_path / "w.sav")).outcome == "y"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"labels": {"agee": "Age"}}, "labels: no table has a column 'agee'.*age"),
        ({"labels": {"age": 3}}, "should be a table with each entry text"),
        ({"better": "less"}, "lower"),
        ({"digits": -1}, "from 0 to 10"),
    ],
)
def test_bad_settings_are_refused(settings, words):
    with pytest.raises(sm.InputError, match=words):
        model(**settings).check(ROWS)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("peer:C(month)[T.3]", "Peer support \u00d7 month 3"),
        ("arm[T.a: b]:C(month)[T.Week 2]", "a: b \u00d7 Week 2"),
        ("arm[T.10]:I(month ** 2)", "arm = 10 \u00d7 month\u00b2"),
        ("sex[T.male]", "Sex = male"),
        ("log(peer + 1)", "log(Peer support + 1)"),
        ("sd[subject:Intercept]", "SD, subject: intercept"),
        ("cor[subject:Intercept,C(month)[T.3]]", "correlation, subject: intercept and month 3"),
        ("sigma", "residual SD"),
    ],
)
def test_parameters_are_put_in_words(name, words):
    labels = {"peer": "Peer support", "sex": "Sex", "log": "not a column here"}
    own = sm.Model("y ~ peer + sex + arm", subject="id", time="month", arm="arm", labels=labels)
    assert Names(own).parameter(name) == words


def test_only_the_column_is_replaced_in_a_sentence():
    own = sm.Model("log(score) ~ 1", subject="id", labels={"score": r"Pain \1"})
    text = Names(own).in_sentence("mean score of log(score), not of score or of scores")
    assert text == r"mean score of log(Pain \1), not of Pain \1 or of scores"


def test_a_time_with_a_unit_names_the_visits_of_a_whole_report(fitted, tmp_path):
    fit = fitted(next(iter(small.CASES)))
    sm.report.write(fit, tmp_path / "report.html", labels={"time": "Time (months)"})
    assert "At 6 months" in (tmp_path / "report.html").read_text("utf-8")
