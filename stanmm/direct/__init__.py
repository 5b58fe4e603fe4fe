"""The direct estimate: the arms compared visit by visit, without the fitted model."""
