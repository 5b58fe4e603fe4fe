"""From a design to its draws: the pilot fit, the tuning, the methods of inference, and rounds."""
