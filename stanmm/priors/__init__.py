"""Priors: on coefficients, on scales, and on the effects of subjects and elements."""
