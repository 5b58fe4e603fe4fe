"""Simulation studies: scenarios by models by replicates."""
