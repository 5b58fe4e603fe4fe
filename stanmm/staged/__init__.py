"""Evidence from a series of trials, added one study at a time."""
