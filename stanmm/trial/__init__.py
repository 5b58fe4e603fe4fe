"""The trial: its subjects, arms and visits, and the role of each column."""
