"""The numbers of a probability plot. Nothing is drawn here."""
