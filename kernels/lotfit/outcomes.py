"""A pickled `Outcome` of the first release names this module, so it must stay."""

from lotfit.declarations.outcomes import Outcome

__all__ = ["Outcome"]
