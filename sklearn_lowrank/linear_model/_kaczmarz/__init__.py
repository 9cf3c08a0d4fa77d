"""Row-action regression. Stored pickles look for these classes here."""

from sklearn_lowrank.linear_model._kaczmarz._estimator import KaczmarzRegressor, KaczmarzTrace

__all__ = ["KaczmarzRegressor", "KaczmarzTrace"]
