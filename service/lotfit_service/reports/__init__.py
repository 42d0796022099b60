"""Probability plots and the HTML report."""
