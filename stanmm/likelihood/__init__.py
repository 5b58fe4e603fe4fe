"""What the Stan program integrates out, repeated in NumPy so that it can be drawn back."""
