"""Words: those that people write in their data, and those in which results are told. No JAX."""
