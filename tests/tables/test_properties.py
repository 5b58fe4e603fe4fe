"""Row order, the names of ids and the file format never change what the data mean."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import small
from hypothesis import given, settings
from hypothesis import strategies as st

import stanmm as sm
from stanmm.model.design import Design

SEEDED = settings(derandomize=True, deadline=None, max_examples=20, database=None)
IDS = st.text("abcéz0123456789 -_/'\",;", min_size=1, max_size=6).map(
    lambda text: f"p{' '.join(text.split())}x"
)
WRITERS = {
    "a.csv": lambda frame, path: frame.to_csv(path, index=False),
    "b.csv": lambda frame, path: frame.to_csv(
        path, index=False, sep=";", decimal=",", encoding="cp1252"
    ),
    "c.tsv": lambda frame, path: frame.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "d.xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "e.parquet": lambda frame, path: frame.to_parquet(path, index=False),
}


def meaning(visits, attendance, names=None):
    """Each visit's outcome, columns and weights, keyed by original subject and time."""
    model = small.model(
        small.normal(), sm.Membership(attendance, "session", "car", group="group", weight="dose")
    )
    design = Design(model.loaded(visits))
    trial, block = design.trial, design.terms[1]
    original = {new: old for old, new in (names or {}).items()}
    subject = [
        int(original.get(trial.subjects[code], trial.subjects[code])) for code in trial.subject
    ]
    values = np.column_stack([trial.y, design.fixed[0].X, block.on_rows.toarray()])
    return pd.DataFrame(values, [subject, trial.time]).sort_index(), block.graph.weights.toarray()


@SEEDED
@given(
    st.integers(0, 10_000),
    st.integers(0, 10_000),
    st.lists(IDS, min_size=12, max_size=12, unique=True),
    st.sampled_from(list(WRITERS)),
    st.sampled_from(list(WRITERS)),
)
def test_the_prepared_data_keep_their_meaning(seed, order, ids, one, other):
    tables = [table.round(4) for table in small.tables(seed)]
    names = dict(enumerate(ids, start=1))
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"visits-{one}"), Path(folder, f"attendance-{other}")]
        for table, name, path in zip(tables, (one, other), paths, strict=True):
            WRITERS[name](
                table.assign(id=table["id"].map(names)).sample(frac=1, random_state=order), path
            )
        changed, expected = meaning(*paths, names), meaning(*tables)
    pd.testing.assert_frame_equal(changed[0], expected[0])
    np.testing.assert_array_equal(changed[1], expected[1])
