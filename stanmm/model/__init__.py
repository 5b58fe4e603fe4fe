"""A model as the user states it, and its design on a trial's data."""
