"""Terms: what a user adds to a model, and what they become on the data."""
