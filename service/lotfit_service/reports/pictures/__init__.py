"""One module for each kind of picture. Its `draw` puts a `Subject` on matplotlib's axes."""
