"""A pickled `Outcome` of the second release names `lotfit.spec.outcomes`, so that must load."""

import sys

from lotfit import outcomes

sys.modules[f"{__name__}.outcomes"] = outcomes
