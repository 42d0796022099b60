"""Ways to get from lots with failures to their fitted lives. `declarations.recipes` names them."""
