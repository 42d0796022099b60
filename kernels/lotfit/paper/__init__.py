"""The mathematics of probability plots. It runs on the host, and draws nothing itself."""
