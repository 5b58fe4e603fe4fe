"""From a design to a Stan program and its data."""
