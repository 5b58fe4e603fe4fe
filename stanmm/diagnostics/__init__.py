"""Every check of a model and its fit, each with its name, threshold and message."""
