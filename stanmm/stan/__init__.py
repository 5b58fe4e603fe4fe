"""From a design to a Stan program, its data and its starting points."""
