"""Signals of exact rank: the problem, the descent on the roots, the search and the selection."""
