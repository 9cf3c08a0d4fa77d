"""SSA, Cadzow's method and its weights. Stored pickles look for the estimator here."""

from sklearn_lowrank.timeseries._cadzow._estimator import WeightedCadzow

__all__ = ["WeightedCadzow"]
