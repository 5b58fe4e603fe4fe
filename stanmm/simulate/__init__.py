"""Simulated trials, most in the designs of the source papers. None describes real people."""

from stanmm.common.simulated import Simulated
from stanmm.simulate._acupuncture import acupuncture
from stanmm.simulate._everyday import everyday_trial
from stanmm.simulate._rolling import clustered_trial, rolling_trial, session_scores
from stanmm.simulate._series import three_trials
from stanmm.simulate._weekly import weekly_groups

__all__ = [
    "Simulated",
    "acupuncture",
    "clustered_trial",
    "everyday_trial",
    "rolling_trial",
    "session_scores",
    "three_trials",
    "weekly_groups",
]
