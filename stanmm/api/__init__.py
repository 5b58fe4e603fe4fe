"""The front door: `Model`, `Fit`, `StagedFit` and `load`. They only delegate."""
