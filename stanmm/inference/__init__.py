"""From a design to draws: the pilot fit, the samplers, and when to stop."""
