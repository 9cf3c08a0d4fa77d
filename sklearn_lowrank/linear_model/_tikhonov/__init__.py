"""Regression with bounded errors. Stored pickles look for the estimator here."""

from sklearn_lowrank.linear_model._tikhonov._estimator import PolyhedralTikhonovRegressor

__all__ = ["PolyhedralTikhonovRegressor"]
