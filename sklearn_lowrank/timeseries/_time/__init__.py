"""Calendars, grids, and tables laid out on them. Stored pickles look for `TimeGrid` here."""

from sklearn_lowrank.timeseries._time._grid import TimeGrid

__all__ = ["TimeGrid"]
