"""The treatment effect, defined once for every family and term.

It is the mean outcome at a time if new people like the trial's were assigned to one arm, and met
new sessions and clinics like the trial's, minus the same for the reference arm. One arm's mean is
called its margin (its marginal mean).

An `Estimand`, in `definition`, says what is asked for, and `request` makes one from a model's
settings and a call's keywords. `population` says who the people are, `margins` integrates over
what is random, `after_dropout` adds what is assumed of those who left, and `contrasts` compares the
arms. `times` says when a margin exists, and `words` names the result.
"""
