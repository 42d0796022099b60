"""Tables on disk: life data in, results out."""
