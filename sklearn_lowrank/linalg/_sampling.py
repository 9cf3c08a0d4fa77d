"""What the pattern of the observed points lets them tell apart."""

import math

import numpy as np

from sklearn_lowrank.linalg._types import Mask

_JITTER = 0.15  # of the usual spacing: months on a grid of days vary by less
_REGULAR = 0.7  # the share of usual spacings that makes a lattice


def highest_angle(observed: Mask) -> float:
    """Return the frequency, in radians a point, above which each cycle has a slower alias.

    Samples at every k-th point cannot tell frequencies ``2 pi / k`` apart, and a few samples off
    that lattice hardly help. Scattered samples have no aliases.
    """
    if not 2 < np.count_nonzero(observed) < _REGULAR * observed.size:
        return math.pi
    spacings = np.diff(np.flatnonzero(observed))
    usual = spacings[np.abs(spacings / np.median(spacings) - 1) <= _JITTER]
    return math.pi / usual.mean() if usual.size >= _REGULAR * spacings.size else math.pi
