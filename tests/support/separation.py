"""Whether a regression without entry ages has a maximum, by linear programming.

It has none if some change of (a, b, g), with b not falling, lowers no row's chance (Silvapulle and
Burridge, 1986).
"""

import numpy as np
from scipy.optimize import linprog


def can_rise_for_ever(time, upper, status, terms):
    def change(age):
        x = np.log(age / np.median(time))
        spread = np.ptp(np.log([*time, *upper[status == "interval"]])) or 1
        return np.c_[np.ones(len(x)), x / spread, (terms - terms.mean(0)) / np.ptp(terms, axis=0)]

    at, by = change(time), change(np.where(status == "interval", upper, time))
    exact, rising = at[status == "failed"], np.eye(at.shape[1])[[1]]
    falls = np.r_[
        at[np.isin(status, ["right", "interval"])],
        -by[np.isin(status, ["left", "interval"])],
        -rising,
    ]
    zeros = np.zeros(len(falls)), exact, np.zeros(len(exact))
    return linprog(falls.sum(axis=0), falls, *zeros, bounds=(-1, 1)).fun < -1e-9
