"""Terms: what a user adds to a model, and the blocks that they become on the data."""
