"""Between the library's objects and the messages of lotfit.v1. Malformed input is a ValueError."""

SERVICE = "lotfit.v1.FitService"
