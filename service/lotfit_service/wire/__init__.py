"""Between the library's objects and the messages of lotfit.v1. Malformed input is a ValueError."""

SERVICE = "lotfit.v1.FitService"
REASON = "lotfit-reason"  # the trailer that says, in one word, why a call was refused
SIZE = "lotfit-bytes"  # a header that lets a busy server refuse a request before it is sent
