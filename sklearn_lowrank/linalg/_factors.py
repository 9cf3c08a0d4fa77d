"""The space of a recurrence, from its roots, without an FFT.

A root z on its own contributes ``z^n`` to the space and ``n z^n`` to its tangent space: the root
form. Close roots would make these nearly dependent, so they are merged into one *factor*

    p(d) = d^m + b[m - 1] d^(m - 1) + ... + b[0],    d = (shift - centre) / width,

a short recurrence of their own. With ``p(d) w = 0`` and ``p(d) v = w``, the series ``d^k w``,
k < m, span the factor's space, and ``d^k v`` complete its tangent space. The b stay of order one,
and are smooth coordinates where roots collide. The coefficients of the whole recurrence are no
substitute: rounding them moves the space by about ``N^m`` times the machine epsilon.

A complex factor stands for its conjugate too, and each of its series or coefficients takes two
real rows or entries. A growing factor holds inverted roots and runs backwards from the last
point, so that nothing overflows.

A *held* root stays in its factor, whose coefficients then move only in the directions that keep it.
So a free root can come as close to it as the data ask.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np

from sklearn_lowrank._jit import kernel
from sklearn_lowrank.linalg._types import EPS, Complex, Mask, Matrix, Vector

Roots = list[complex]

_TABLE = 128  # powers of a root are formed this many at a time
_NEGLIGIBLE = 1e-100  # a decaying series is cut here, far above the slow subnormal numbers


class Factor(NamedTuple):
    """The fixed part of a factor; its coefficients b are what a solver moves."""

    centre: complex
    width: float
    degree: int
    paired: bool
    backward: bool
    held: tuple[complex, ...] = ()  # those of its roots that stay where they are

    @property
    def rank(self) -> int:
        return self.degree * (1 + self.paired)

    def held_polynomial(self) -> np.ndarray:
        """Return the coefficients, lowest first, of the divisor of p that has the held roots."""
        offsets = [((1 / z if self.backward else z) - self.centre) / self.width for z in self.held]
        divisor = np.polynomial.polynomial.polyfromroots(offsets)
        return divisor if self.paired else divisor.real


class FactorTable(NamedTuple):
    """Several factors as arrays, for the kernels."""

    centre: Complex
    width: Vector
    degree: np.ndarray
    paired: Mask
    backward: Mask


def tabulate(factors: list[Factor]) -> FactorTable:
    """Lay factors out as arrays."""
    columns = zip(*factors, strict=True) if factors else [()] * 5  # without the held roots
    return FactorTable(*map(np.array, columns, (complex, float, np.intp, bool, bool)))


def are_close(first: complex, second: complex, length: int, reach: float = 1.0) -> bool:
    """Tell whether the powers of two roots look alike on ``length`` points."""
    return abs(first - second) < reach * (0.25 * abs(1 - abs(first * second)) + 3 / length)


def cluster(roots: Roots, length: int, reach: float = 1.0) -> list[Roots]:
    """Group close roots. A group holds all its conjugates, or lies above the real axis."""
    groups: list[Roots] = []
    for root in roots:
        if root.imag >= 0:
            joined, apart = [root], []
            for group in groups:
                for other in group:
                    if are_close(root, other, length, reach):
                        joined += group
                        break
                else:
                    apart.append(group)
            groups = [*apart, joined]
    for group in groups:
        for root in group:
            if root.imag == 0 or are_close(root, root.conjugate(), length, reach):
                group += [z.conjugate() for z in group if z.imag > 0]
                break
    return groups


def factorise(
    groups: list[Roots], length: int, held: tuple[complex, ...] = ()
) -> tuple[list[Factor], Vector]:
    """Return one factor for each group of roots, and all their coefficients."""
    factors, coef = [], []
    for group in groups:
        own = tuple(z for z in held if z in group) if held else ()
        if len(group) == 1:  # the common case of what follows
            root = group[0]
            centre = 1 / root if abs(root) > 1 else root
            width = 1 - abs(centre) + 2 / length
            factors.append(Factor(centre, width, 1, root.imag > 0, abs(root) > 1, own))
            coef += [0.0, 0.0] if root.imag > 0 else [0.0]
            continue
        paired = all(z.imag > 0 for z in group)
        backward = sum(map(abs, group)) > len(group)
        roots = [1 / z for z in group] if backward else group
        centre = sum(roots) / len(roots)
        centre = centre if paired else complex(centre.real)
        width = max(abs(1 - abs(centre)) + 2 / length, *(abs(z - centre) for z in roots))
        factors.append(Factor(centre, width, len(roots), paired, backward, own))

        polynomial = [1 + 0j]
        for z in roots:
            pairs = zip([0j, *polynomial], [*polynomial, 0j], strict=True)
            polynomial = [low - high * (z - centre) / width for low, high in pairs]
        for b in polynomial[:-1]:
            coef += [b.real, b.imag] if paired else [b.real]
    return factors, np.array(coef, dtype=np.float64)


def split(factors: list[Factor], values: Vector) -> list[np.ndarray]:
    """Cut entries into one array for each factor, complex where the factor is."""
    parts, start = [], 0
    for factor in factors:
        part = values[start : start + factor.rank]
        parts.append(part.view(np.complex128) if factor.paired else part)
        start += factor.rank
    return parts


def companion(b: np.ndarray) -> np.ndarray:
    """Return the matrix by which d acts on ``(w, d w, ..., d^(m - 1) w)``."""
    matrix = np.eye(b.size, k=1, dtype=b.dtype)
    matrix[-1] = -b
    return matrix


def free_directions(factors: list[Factor]) -> Matrix:
    """Return rows that span the moves of the coefficients which keep the held roots.

    These moves are the multiples of a factor's held polynomial.
    """
    rank, start, rows = sum(factor.rank for factor in factors), 0, []
    for factor in factors:
        divisor = factor.held_polynomial() if factor.held else np.ones(1)
        divisor = divisor / np.linalg.norm(divisor)
        for k in range(factor.degree - len(factor.held)):
            for move in (divisor + 0j, divisor * 1j) if factor.paired else (divisor,):
                first, entries = start + k * (1 + factor.paired), move.view(float)
                rows.append(np.zeros(rank))
                rows[-1][first : first + entries.size] = entries
        start += factor.rank
    return np.reshape(rows, (len(rows), rank))


def roots_of(factors: list[Factor], coef: Vector) -> Roots:
    """Return the roots that are not held, conjugates included."""
    roots: Roots = []
    entries = iter(coef.tolist())
    for factor in factors:
        b = [
            complex(x, next(entries)) if factor.paired else x
            for x in islice(entries, factor.degree)
        ]
        if len(factor.held) == factor.degree:
            continue
        if factor.held:
            b = np.polynomial.polynomial.polydiv([*b, 1], factor.held_polynomial())[0][:-1].tolist()
        offsets = [-b[0]] if len(b) == 1 else np.linalg.eigvals(companion(np.array(b))).tolist()
        for offset in offsets:
            z = factor.centre + factor.width * offset
            if factor.backward:
                z = 1 / z if abs(z) > EPS else complex(1 / EPS)
            roots += [z, z.conjugate()] if factor.paired else [z]
    return roots


def tangent_rows(factors: list[Factor], coef: Vector, length: int) -> Matrix:
    """Return ``2 * rank`` rows: a basis of the space, then the rest of the tangent space."""
    rows = np.empty((2 * coef.size, length))
    write_rows(tabulate(factors), coef, rows)
    return rows


@kernel(inline=True)
def unpack(values: Vector, start: int, degree: int, paired: bool) -> Complex:
    """Read one factor's entries as complex numbers."""
    result = np.empty(degree, np.complex128)
    for k in range(degree):
        if paired:
            result[k] = complex(values[start + 2 * k], values[start + 2 * k + 1])
        else:
            result[k] = values[start + k]
    return result


@kernel()
def write_rows(factors: FactorTable, coef: Vector, rows: Matrix) -> None:
    """Write the result of `tangent_rows` into the leading rows."""
    start, rank = 0, coef.size
    for f in range(factors.degree.size):
        centre, width, backward = factors.centre[f], factors.width[f], factors.backward[f]
        b = unpack(coef, start, factors.degree[f], factors.paired[f])
        stop = start + b.size * (2 if factors.paired[f] else 1)
        own, tangent = rows[start:stop], rows[rank + start : rank + stop]
        if b.size == 1:
            _write_powers(centre - width * b[0], width, backward, own, tangent)
        else:
            _run_recurrence(centre, width, b, backward, own, tangent)
        start = stop


@kernel()
def _write_powers(root: complex, width: float, backward: bool, w: Matrix, v: Matrix) -> None:
    """Write ``w = root^n`` and ``v = width n root^(n - 1)``: real parts, then any imaginary."""
    length = w.shape[1]
    size = min(_TABLE, length)
    real, imag, stride = np.empty(size), np.empty(size), 1 + 0j
    for j in range(size):
        slot = size - 1 - j if backward else j
        real[slot], imag[slot] = stride.real, stride.imag
        stride = stride * root if abs(stride.real) + abs(stride.imag) > _NEGLIGIBLE else 0j

    for part in range(w.shape[0]):
        lead = -1j if part else 1 + 0j  # Im z = Re(-i z)
        for done in range(0, length, size):
            count = min(size, length - done)
            first, skip = (length - done - count, size - count) if backward else (done, 0)
            out, re, im = w[part, first : first + count], real[skip:], imag[skip:]
            for j in range(count):
                out[j] = lead.real * re[j] - lead.imag * im[j]
            lead = lead * stride if abs(lead.real) + abs(lead.imag) > _NEGLIGIBLE else 0j

        if backward:
            out, earlier, origin, slope = v[part, :-1], w[part, 1:], length - 1.0, -1.0
        else:
            out, earlier, origin, slope = v[part, 1:], w[part, :-1], 1.0, 1.0
        v[part, 0] = v[part, -1] = 0.0
        for j in range(out.size):
            out[j] = width * (origin + slope * j) * earlier[j]


@kernel()
def _run_recurrence(
    centre: complex, width: float, b: Complex, backward: bool, w: Matrix, v: Matrix
) -> None:
    """Write ``d^k w`` and ``d^k v``, starting from ``d^(m - 1) w = 1`` and all others zero."""
    degree, length = b.size, w.shape[1]
    parts = w.shape[0] // degree
    own, forced = np.zeros(degree + 1, np.complex128), np.zeros(degree + 1, np.complex128)
    own[degree - 1] = 1.0
    for step in range(length):
        n = length - 1 - step if backward else step
        own_top, forced_top, size = 0j, own[0], 0.0
        for k in range(degree):
            w[parts * k, n], v[parts * k, n] = own[k].real, forced[k].real
            if parts == 2:
                w[2 * k + 1, n], v[2 * k + 1, n] = own[k].imag, forced[k].imag
            own_top -= b[k] * own[k]
            forced_top -= b[k] * forced[k]
            size += abs(own[k].real) + abs(own[k].imag)
        own[degree], forced[degree] = own_top, forced_top
        if step > 2 * degree and size < _NEGLIGIBLE:
            centre, width = 0j, 0.0
        for k in range(degree):
            own[k] = centre * own[k] + complex(width * own[k + 1].real, width * own[k + 1].imag)
            forced[k] = centre * forced[k] + complex(
                width * forced[k + 1].real, width * forced[k + 1].imag
            )


@kernel()
def write_sensitivity(factors: FactorTable, coef: Vector, amplitudes: Vector, out: Matrix) -> None:
    """Write the derivative of ``amplitudes @ w`` by each coefficient, as a row of weights on v.

    If the series is ``q(d) w``, its derivative by ``b[k]`` is ``-(d^k q mod p)(d) v``, up to a
    change of the amplitudes. Only the diagonal blocks of ``out`` are written.
    """
    start = 0
    for f in range(factors.degree.size):
        degree, paired = factors.degree[f], factors.paired[f]
        b, q = unpack(coef, start, degree, paired), unpack(amplitudes, start, degree, paired)
        for j in range(degree):
            q[j] = -q[j].conjugate()
        for k in range(degree):
            for j in range(degree):
                if paired:
                    row, column = start + 2 * k, start + 2 * j
                    out[row, column], out[row, column + 1] = q[j].real, -q[j].imag
                    out[row + 1, column], out[row + 1, column + 1] = -q[j].imag, -q[j].real
                else:
                    out[start + k, start + j] = q[j].real
            top = q[degree - 1]
            for j in range(degree - 1, -1, -1):
                q[j] = (q[j - 1] if j else 0j) - top * b[j]
        start += degree * (2 if paired else 1)
