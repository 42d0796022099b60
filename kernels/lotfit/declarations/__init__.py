"""What can be asked for and what comes back, each declared once. No JAX."""
