"""Elementary functions, derivatives, root finding and masked sums."""
