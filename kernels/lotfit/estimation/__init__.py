"""From a lot's rows to an estimate: maximum likelihood, ranks, moments and Turnbull."""
