"""The steps of a fit. Each decides which lots go to which kernel, and writes what comes back."""
