"""Find the roots that would best explain a residual.

The gain of a root z is ``|<W residual, z^n>|^2 / |C z^n|^2``. One FFT gives the numerators of all
frequencies at one damping. Dampings grow fourfold, from either end of the series; a damped mode
is short, so all of them together cost about as much as two undamped scans.
"""

import cmath
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from sklearn_lowrank._jit import kernel
from sklearn_lowrank.linalg._factors import Roots
from sklearn_lowrank.linalg._types import Matrix, Vector
from sklearn_lowrank.timeseries._exact._problem import Problem

_PEAKS = 4  # kept at each damping
_SLOWEST, _FASTEST = 5.0, 4.0  # dampings, in factors e: over the whole series, and in one step
_TAIL, _SHORTEST = 3.2, 160  # a damped mode is cut after these factors e, and no fewer points
_ALIASED = 0.7  # the share of its amplitude that a cycle with a slower alias is credited with
_CALL = 400  # points that cost as much as another call of the FFT


class Candidate(NamedTuple):
    """A real root or a conjugate pair, with the fall in the objective that it promises."""

    gain: float
    rate: float  # of decay from the first point; of decay from the last if negative
    angle: float

    @property
    def rank(self) -> int:
        return 2 if 0 < self.angle < math.pi else 1

    @property
    def roots(self) -> Roots:
        root = cmath.rect(math.exp(-self.rate), self.angle)
        return [root, root.conjugate()] if self.rank == 2 else [complex(root.real)]


def scan(problem: Problem, signal: Vector) -> list[Candidate]:
    """Return distinct candidates, the most promising first."""
    noise = problem.noise
    pull = problem.residual(signal)
    if noise.ar_coef.size or noise.filter.weight.size:
        pull = noise.adjoint(noise.whiten(pull))
    unit = np.abs(pull).max() or 1.0
    pull = (pull / unit).astype(np.float32)

    batches = _dampings(problem.length)
    peaks, done = np.zeros((sum(len(batch[0]) for batch in batches), _PEAKS + 2, 3)), 0
    for rates, tapers, size in batches:
        tapered = np.zeros((rates.size, size), np.float32)
        _taper(pull, rates, tapers, tapered)
        spectra, own = fft.rfft(tapered), peaks[done : done + rates.size]
        if problem.band < math.pi:  # of a cycle and its aliases, the slowest goes first
            spectra[:, math.ceil(problem.band / math.pi * size / 2) :] *= _ALIASED
        _find_peaks(spectra, rates, tapers, noise.filter.weight, noise.reflections, own)
        done += rates.size
    found = np.empty((2 * _PEAKS, 3))
    count = _distinct(peaks.reshape(-1, 3), problem.length, found)
    return [Candidate(gain * unit**2, rate, angle) for gain, rate, angle in found[:count].tolist()]


@lru_cache(maxsize=2)
def _dampings(length: int) -> list[tuple[Vector, np.ndarray, int]]:
    """Return batches of rates, their tapers and an FFT length that samples each peak twice."""
    batches: dict[int, list[float]] = {length: [0.0]}
    rate = _SLOWEST / length
    while rate < _FASTEST:
        count = max(_SHORTEST, math.ceil(_TAIL / rate))
        count = length if length - count < _CALL else count
        batches.setdefault(count, []).extend([rate, -rate])
        rate *= 4
    return [
        (
            np.array(rates),
            np.exp(-np.minimum(np.outer(np.abs(rates), np.arange(count)), 30)).astype(np.float32),
            2 * fft.next_fast_len(count, real=True),
        )
        for count, rates in batches.items()
    ]


@kernel()
def _find_peaks(
    spectra: np.ndarray,
    rates: Vector,
    tapers: np.ndarray,
    weight: Vector,
    reflections: Vector,
    peaks: Matrix,
) -> None:
    """Write (gain, rate, angle) of each spectrum's highest peaks, then of its two real roots."""
    last = spectra.shape[1] - 1
    gains, turn = np.empty(last + 1), np.exp(1j * np.pi / last)
    for row in range(rates.size):
        taper, spectrum, best = tapers[row], spectra[row], peaks[row]
        energy, weighted = 0.0, 1e-300
        for n in range(taper.size):
            energy += taper[n] * taper[n]
        for n in range(taper.size if weight.size else 0):
            weighted += (taper[n] * weight[n if rates[row] >= 0 else weight.size - 1 - n]) ** 2
        scale = 1 / weighted if weight.size else 1 / energy
        for j in range(last + 1):
            gains[j] = scale * (spectrum[j].real ** 2 + spectrum[j].imag ** 2)
        if reflections.size:
            root = complex(np.exp(-abs(rates[row])))
            for j in range(last + 1):
                gains[j] *= energy / _filtered_energy(root, reflections, energy)
                root *= turn

        for k in range(len(best)):
            best[k, 1] = rates[row]
        best[-2, 0], best[-1, 0], best[-1, 2] = gains[0], gains[last], np.pi
        weakest = 0
        for j in range(1, last):
            left, gain, right = gains[j - 1], gains[j], gains[j + 1]
            if 2 * gain <= best[weakest, 0]:
                continue
            if (gain >= left or j == 1) and (gain > right or j == last - 1):
                offset = 0.0
                if gain > left and gain > right:  # the top of a parabola through three moduli
                    low, top, high = np.sqrt(left), np.sqrt(gain), np.sqrt(right)
                    offset = (high - low) / (4 * top - 2 * (low + high) + 1e-300)
                    gain = (top + (high - low) * offset / 4) ** 2
                best[weakest, 0], best[weakest, 2] = 2 * gain, (j + offset) * np.pi / last
                for k in range(_PEAKS):
                    if best[k, 0] < best[weakest, 0]:
                        weakest = k


@kernel(inline=True)
def _filtered_energy(root: complex, reflections: Vector, energy: float) -> float:
    """Return ``|C z^n|^2`` from ``|z^n|^2``, by the lattice form of the AR filter.

    The process is reversible in time, so this also serves modes that run backwards.
    """
    forward, backward, start = 1 + 0j, 1 + 0j, 0.0
    for reflection in reflections:
        start = (start + forward.real**2 + forward.imag**2) * (1 - reflection * reflection)
        shifted = root * forward
        forward, backward = shifted - reflection * backward, backward - reflection * shifted
    return start + (forward.real**2 + forward.imag**2) * energy


@kernel()
def _taper(pull: np.ndarray, rates: Vector, tapers: np.ndarray, out: np.ndarray) -> None:
    """Write the start of a series times each taper; for a negative rate, its end backwards."""
    for row in range(rates.size):
        first, step = (0, 1) if rates[row] >= 0 else (pull.size - 1, -1)
        for n in range(tapers.shape[1]):
            out[row, n] = tapers[row, n] * pull[first + step * n]


@kernel()
def _distinct(peaks: Matrix, length: int, kept: Matrix) -> int:
    """Keep the best few of each rank, without the echoes of one peak at nearby dampings."""
    count = 0
    while count < len(kept):
        top = 0
        for j in range(len(peaks)):
            top = j if peaks[j, 0] > peaks[top, 0] else top
        gain, rate, angle = peaks[top, 0], peaks[top, 1], peaks[top, 2]
        if not gain > 0:
            break
        peaks[top, 0], rivals = 0.0, 0
        for k in range(count):
            if (0 < angle < np.pi) == (0 < kept[k, 2] < np.pi):
                reach = 4 / length + min(abs(rate), abs(kept[k, 1]))
                echo = rate * kept[k, 1] >= 0 and abs(angle - kept[k, 2]) < reach
                rivals += _PEAKS if echo else 1
        if rivals < _PEAKS:
            kept[count, 0], kept[count, 1], kept[count, 2] = gain, rate, angle
            count += 1
    return count
