"""The host's steps of a job. Each sends lots to a kernel, and writes what comes back."""
