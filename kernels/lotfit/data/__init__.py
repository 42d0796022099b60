"""Ragged rows, lot names and row checks. No JAX."""
