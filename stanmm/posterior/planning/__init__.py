"""New trials like a fitted one: who is in them, what is true, and what is recorded."""
