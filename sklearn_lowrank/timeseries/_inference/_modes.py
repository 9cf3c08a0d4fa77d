"""Read a signal as modes ``amplitude n^degree exp(-damping n) cos(2 pi n / period + phase)``.

Noise splits a repeated root into close ones, whose modes are huge and cancel. Where the data
cannot tell such roots apart they are read as one, and as 1 if it cannot tell them from that.
"""

import cmath
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_lowrank.linalg._factors import Roots, cluster
from sklearn_lowrank.linalg._triangular import inverse_root, least_squares
from sklearn_lowrank.linalg._types import EPS, Complex, Matrix, Vector
from sklearn_lowrank.timeseries._inference._uncertainty import Inference

QUANTITIES = ("period", "damping", "amplitude", "phase")
_REACHES = (1.0, 0.5, 0.25, 0.1, 0.02)  # at which `cluster` merges roots, the boldest first
_SNAP = 10  # factors e over the series, within which a repeated root may be a polynomial


@dataclass(frozen=True)
class Pole:
    """A real root, or one above the axis for a pair, with its multiplicity."""

    root: complex
    count: int = 1

    @property
    def is_polynomial(self) -> bool:
        return self.root == 1 and self.count > 1

    @property
    def exponent(self) -> complex:
        return cmath.log(self.root if abs(self.root) > EPS else EPS)

    @property
    def period(self) -> float:
        return 2 * math.pi / abs(self.exponent.imag) if self.exponent.imag else math.inf


@dataclass(frozen=True)
class Component:
    """The part of a signal that belongs to one pole. The arrays have a row for each term."""

    series: Vector
    is_trend: bool
    values: Matrix  # a column for each of QUANTITIES
    errors: Matrix
    degrees: Sequence[int]


def components(inference: Inference) -> list[Component]:
    """Return the trends, then the cycles, each from the strongest to the weakest."""
    reader = _Reader(inference)
    parts = inference.expansion.parts(inference.rows())
    poles: list[Pole] = []
    series: list[Vector] = []
    amplitudes: list[Complex] = []
    for roots, part in zip(inference.expansion.groups, parts, strict=True):
        own = reader.resolve(roots, part[inference.problem.span])
        fitted = reader.fit(own, part[inference.problem.span])[0]
        shares = [reader.series(*pair) for pair in zip(own[1:], fitted[1:], strict=True)]
        poles, amplitudes = poles + own, amplitudes + fitted
        series += [part - sum(shares), *shares]

    found = [
        Component(
            share * inference.problem.unit,
            pole.period > inference.problem.length,
            *table,
            range(pole.count),
        )
        for pole, share, table in zip(poles, series, reader.tables(poles, amplitudes), strict=True)
    ]
    sizes = [np.linalg.norm(share[inference.problem.span]) for share in series]
    order = sorted(range(len(found)), key=lambda k: (not found[k].is_trend, -sizes[k]))
    return [found[k] for k in order]


class _Reader:
    """Fits of poles to parts of one signal. Time counts from the first point of the series."""

    def __init__(self, inference: Inference) -> None:
        self._inference, self._problem = inference, inference.restricted
        self._variance = inference.innovation_variance(self._problem)
        self._time = np.arange(self._problem.span.start, self._problem.span.stop, dtype=np.float64)

    def resolve(self, roots: Roots, part: Vector) -> list[Pole]:
        """Return the fewest poles that explain a group of close roots within the noise."""
        problem = self._problem
        for reach in _REACHES if len(roots) > 1 else ():
            merged = [_merge(group) for group in cluster(roots, problem.length, reach)]
            snapped = [_snap(pole, problem.length) for pole in merged]
            if sum(pole.root == 1 for pole in snapped) > 1:
                snapped = merged
            for poles in (snapped, merged):
                saved = len(roots) - sum(not pole.is_polynomial for pole in poles)
                allowed = max(saved, 2) * math.log(problem.n_observed) * self._variance
                if saved and self.fit(poles, part)[1] <= allowed + 100 * problem.floor:
                    return poles
        return [Pole(root, count) for root, count in Counter(roots).items() if root.imag >= 0]

    def fit(self, poles: list[Pole], part: Vector) -> tuple[list[Complex], float]:
        """Return each pole's amplitudes on its `_waves`, and the sum of squares that is left."""
        rows = []
        for pole in poles:
            waves = self._waves(pole)
            rows += [*waves.real, *(-waves.imag if pole.root.imag else ())]
        whitened, target = self._problem.noise.whiten(rows), self._problem.noise.whiten(part)
        weights = least_squares(whitened, target)
        remaining, amplitudes = iter(weights), []
        for pole in poles:
            amplitude = np.fromiter(remaining, complex, pole.count)
            if pole.root.imag:
                amplitude += 1j * np.fromiter(remaining, float, pole.count)
            amplitudes.append(amplitude)
        return amplitudes, float(np.sum((target - weights @ whitened) ** 2))

    def series(self, pole: Pole, amplitudes: Complex) -> Vector:
        """Return a pole's share on all points; growth into the gaps at the ends is held."""
        time = np.arange(self._problem.original.size, dtype=np.float64)
        return (amplitudes @ self._waves(pole, time)).real

    def tables(self, poles: list[Pole], amplitudes: list[Complex]) -> list[tuple[Matrix, Matrix]]:
        """Return each pole's quantities, and their errors from the joint Fisher information."""
        blocks = [self._derivatives(*pair) for pair in zip(poles, amplitudes, strict=True)]
        if not blocks:
            return []
        rows = np.array([row for block in blocks for row in block.values()])
        variances = self._inference.averaged(
            lambda problem: np.sum(inverse_root(problem.noise.whiten(rows)) ** 2, axis=0)
        )
        errors = iter(np.sqrt(variances))
        return [
            self._table(pole, amplitude, {key: next(errors) for key in block})
            for pole, amplitude, block in zip(poles, amplitudes, blocks, strict=True)
        ]

    def _anchor(self, pole: Pole) -> float:
        return float(self._time[-1 if abs(pole.root) > 1 else 0])

    def _waves(self, pole: Pole, time: Vector | None = None) -> Complex:
        """Return ``(n / N)^k z^n`` for each degree k, of modulus one where it is largest."""
        time = self._time if time is None else time
        decay = np.minimum(pole.exponent.real * (time - self._anchor(pole)), 0)
        wave = np.exp(decay + 1j * abs(pole.exponent.imag) * time)
        return (time / self._time.size) ** np.arange(pole.count)[:, None] * wave

    def _derivatives(self, pole: Pole, amplitudes: Complex) -> dict[tuple[str, int], Vector]:
        waves = self._waves(pole)
        total = self._time * (amplitudes @ waves)
        fixed = pole.is_polynomial or pole.root in self._problem.held
        rows = {} if fixed else {("damping", 0): total.real}
        for k, wave in enumerate(waves * np.exp(1j * np.angle(amplitudes))[:, None]):
            rows["amplitude", k] = wave.real
            if pole.root.imag:
                rows["phase", k] = wave.imag * abs(amplitudes[k])
        if pole.root.imag and not fixed:
            rows["angle", 0] = total.imag
        return rows

    def _table(
        self, pole: Pole, amplitudes: Complex, errors: dict[tuple[str, int], float]
    ) -> tuple[Matrix, Matrix]:
        paired, values, stds = bool(pole.root.imag), [], []
        at_start = math.exp(min(-pole.exponent.real * self._anchor(pole), 400)) * self._problem.unit
        period_std = (
            errors.get(("angle", 0), 0.0) * pole.period**2 / (2 * math.pi) if paired else 0.0
        )
        for k, amplitude in enumerate(amplitudes.tolist()):
            unit = at_start / self._time.size**k
            size, phase = cmath.polar(amplitude) if paired else (amplitude.real, 0.0)
            values.append([pole.period, 0.0 - pole.exponent.real, size * unit, phase])
            size_std, phase_std = errors["amplitude", k] * unit, errors.get(("phase", k), 0.0)
            stds.append([period_std, errors.get(("damping", 0), 0.0), size_std, phase_std])
        return np.array(values), np.array(stds)


def _merge(roots: Roots) -> Pole:
    centre = sum(roots) / len(roots)
    return Pole(
        centre if all(root.imag > 0 for root in roots) else complex(centre.real), len(roots)
    )


def _snap(pole: Pole, length: int) -> Pole:
    near_one = (
        pole.count > 1 and not pole.root.imag and abs(pole.root - 1) < min(_SNAP / length, 0.5)
    )
    return Pole(1 + 0j, pole.count) if near_one else pole
