"""Model formulas: checked so that they are safe to evaluate, and turned into columns."""
