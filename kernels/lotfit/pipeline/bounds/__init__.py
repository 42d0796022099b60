"""Confidence bounds that need a lot's rows, where Wald's need only its fitted life."""
