"""The models that speed is measured on, each with the peer that fits it too."""

import os
from pathlib import Path
from typing import Any

import stanmm as sm
from stanmm.common.files import shipped

GROWTH = "1 + month + I(month**2)"
PEERS = {
    "bright_lgm": "growcurves",
    "bright_dp": "growcurves",
    "bright_car": "growcurves",
    "bright_car_modules": "growcurves",
    "acupuncture": "jags",
    "membership": "brms",
    "antidepressant": "mmrm",
}


def growth_model(*terms: Any, **settings: Any) -> sm.Model:
    """Quadratic curves by arm, for BRIGHT and the simulated trials of its shape."""
    return sm.Model(
        "bdi ~ arm * (month + I(month**2))",
        *terms,
        subject="subject",
        time="month",
        arm="arm",
        reference="uc",
        **settings,
    )


def folder_of(case: str) -> Path:
    """Where a peer finds the case's tables."""
    if case == "acupuncture":
        return shipped("data") / "acupuncture"
    return Path(os.environ["STANMM_DATA"], "" if case == "antidepressant" else "bright")


def model_of(case: str, attended: object = None) -> sm.Model:
    """`attended` takes the place of BRIGHT's table of modules."""
    if case == "acupuncture":
        return sm.Model.from_toml(folder_of(case) / "normal.toml").replace(priors="ghosh_albert")
    if case == "antidepressant":
        layout = {"subject": "patient", "time": "week", "arm": "arm", "reference": "placebo"}
        formula, file = "change ~ C(week) * (baseline + arm)", folder_of(case) / f"{case}.csv"
        return sm.Model(formula, sm.Residual("unstructured"), file=file, **layout)
    bright = sm.datasets.bright()
    attended = bright.modules if attended is None else attended
    modules = {"file": attended, "element": "module", "group": "group"}
    terms = {
        "bright_lgm": [sm.SubjectEffects(GROWTH)],
        "bright_dp": [sm.SubjectEffects(GROWTH, "dp")],
        "bright_car": [
            sm.SubjectEffects(GROWTH, "dp"),
            sm.Membership(bright.sessions, "session", "car", group="group"),
        ],
        "bright_car_modules": [
            sm.SubjectEffects(GROWTH, "dp"),
            sm.Membership(prior="car", **modules),
        ],
        "membership": [sm.SubjectEffects("1 + month"), sm.Membership(**modules)],
        "bright_ddp": [
            sm.SubjectEffects(GROWTH, "dp", concentration="gamma(2, 4)"),
            sm.Membership(prior="proper_car", formula=GROWTH, by_cluster=True, **modules),
        ],
    }[case]
    return growth_model(
        *terms,
        priors="default" if case == "membership" else "growcurves",
        times=[3, 6],
        file=bright.visits,
    )
