"""Life distributions, one to a file, and the censored likelihood that they share."""
