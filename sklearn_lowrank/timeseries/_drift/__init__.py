"""Modes that wander: their state space, its filter and smoother, and the fit."""
