"""The treatment effect, defined once for every family and term.

It is the mean outcome at a time if new people like the trial's were assigned to one arm, and met
new sessions and clinics like the trial's, minus the same for the reference arm.

`population` says who those people are, `margins` integrates over what is random, `times` says when
a margin exists, and `words` names it.
"""
