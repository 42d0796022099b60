"""Pickles of `Lots` in format 1 name this module and its class, so both must stay."""


class Ragged:
    """Only receives such a pickle's fields, for `Lots.__setstate__` to read."""
