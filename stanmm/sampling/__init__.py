"""From a program to draws: starts, warm-up, and the bootstrap that stands in for Stan."""
