"""What is handed back: the results folder, and the report in it."""
