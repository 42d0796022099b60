"""A life once it is fitted: the one source of B-lives, curves, forecasts and plots."""
