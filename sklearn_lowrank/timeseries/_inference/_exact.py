"""What exact modes imply for a series. `DriftInference` answers the same questions."""

import numpy as np

from sklearn_lowrank.linalg._types import Indices, Matrix, Vector
from sklearn_lowrank.timeseries._inference._modes import Component, components
from sklearn_lowrank.timeseries._inference._uncertainty import Inference
from sklearn_lowrank.timeseries._parameters import check_size


class ExactInference(Inference):
    """Results at any positions, and in the caller's unit."""

    def residuals(self) -> Vector:
        """Return the whitened residuals, with NaN in gaps."""
        problem = self.problem
        whitened = problem.noise.whiten(problem.series - self.signal)
        residuals = np.where(problem.observed, whitened, np.nan) * problem.unit
        return np.pad(residuals / problem.envelope_unit, problem.ends, constant_values=np.nan)

    def predict(self, positions: Indices, return_std: bool) -> list[Vector]:
        """Return the mean at any positions given all other points, and the deviation if asked."""
        length = self.problem.original.size
        before, after = max(-int(positions.min()), 0), max(int(positions.max()) + 1 - length, 0)
        check_size(self.expansion.rank, before + length + after)
        results = self.moments(before, after, return_std)
        return [values[positions + before] for values in results if values is not None]

    def quantiles(self, positions: Indices, normals: Vector) -> Matrix:
        """Return a row for each standard normal quantile."""
        mean, std = self.predict(positions, True)
        return mean + std * normals[:, None]

    def components(self) -> list[Component]:
        return components(self)
