"""Calling a lotfit server. Nothing here imports JAX."""
