"""From bytes to a table of cells. `detection` chooses among the formats."""
