"""The saved fit, `fit.nc`, and the converters of its earlier formats."""
