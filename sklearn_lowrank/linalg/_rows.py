"""The series of factors, as rows: a basis of their space, then the rest of its tangent space."""

import numpy as np

from sklearn_lowrank._jit import kernel
from sklearn_lowrank.linalg._factors import Domain
from sklearn_lowrank.linalg._types import NEGLIGIBLE, Complex, Matrix, Vector

_TABLE = 128  # powers of a root are formed this many at a time; a round value


def tangent_rows(factors: np.ndarray, coef: Vector, domain: Domain) -> Matrix:
    """Return twice as many real rows as there are coefficients, for a table of factors."""
    times = domain.times
    rows = np.empty((2 * coef.size, domain.length if times is None else times.size))
    if times is None:
        write_rows(factors, coef, rows)
    else:
        write_spaced_rows(factors, coef, times, times[-1], rows)
    return rows


def as_complex(rows: Matrix) -> Complex:
    """Turn the rows ``Re w, Im w`` into ``w, -i w``, whose real parts they are."""
    result = np.empty(rows.shape, complex)
    result.real, result.imag[::2], result.imag[1::2] = rows, rows[1::2], -rows[::2]
    return result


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
def write_rows(factors: np.ndarray, coef: Vector, rows: Matrix) -> None:
    """Write the result of `tangent_rows` into the leading rows."""
    start, rank = 0, coef.size
    for factor in factors:
        b = unpack(coef, start, factor.degree, factor.paired)
        stop = start + b.size * (2 if factor.paired else 1)
        own, tangent = rows[start:stop], rows[rank + start : rank + stop]
        if b.size == 1:
            root = factor.centre - factor.width * b[0]
            root *= 1 / abs(root) if factor.steady else 1.0
            _write_powers(root, factor.width, factor.backward, own, tangent)
        else:
            _run_recurrence(factor.centre, factor.width, b, factor.backward, own, tangent)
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
        stride = stride * root if abs(stride.real) + abs(stride.imag) > NEGLIGIBLE else 0j

    for part in range(w.shape[0]):
        lead = -1j if part else 1 + 0j  # Im z = Re(-i z)
        for done in range(0, length, size):
            count = min(size, length - done)
            first, skip = (length - done - count, size - count) if backward else (done, 0)
            out, re, im = w[part, first : first + count], real[skip:], imag[skip:]
            for j in range(count):
                out[j] = lead.real * re[j] - lead.imag * im[j]
            lead = lead * stride if abs(lead.real) + abs(lead.imag) > NEGLIGIBLE else 0j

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
        if step > 2 * degree and size < NEGLIGIBLE:
            centre, width = 0j, 0.0
        for k in range(degree):
            own[k] = centre * own[k] + complex(width * own[k + 1].real, width * own[k + 1].imag)
            forced[k] = centre * forced[k] + complex(
                width * forced[k + 1].real, width * forced[k + 1].imag
            )


@kernel()
def write_spaced_rows(
    factors: np.ndarray, coef: Vector, times: Vector, end: float, rows: Matrix
) -> None:
    """Write the rows at rising times from 0 to ``end``, where backward factors start."""
    start, rank = 0, coef.size
    for factor in factors:
        b, parts = unpack(coef, start, factor.degree, factor.paired), 2 if factor.paired else 1
        state, now = np.zeros(2 * b.size, np.complex128), 0.0
        state[b.size - 1] = 1.0
        term, exponent = state.copy(), factor.centre - factor.width * b[0]
        for step in range(times.size):
            n = times.size - 1 - step if factor.backward else step
            time = end - times[n] if factor.backward else times[n]
            if b.size == 1:
                state[0] = np.exp(exponent * time) if exponent.real * time > -200 else 0j
                state[1] = factor.width * time * state[0]
            else:
                flow(factor.centre, factor.width, b, time - now, state, term)
                now = time
            for k in range(state.size):
                row = start + parts * (k % b.size) + rank * (k // b.size)
                rows[row, n] = state[k].real
                if parts == 2:
                    rows[row + 1, n] = state[k].imag
        start += parts * b.size


@kernel()
def flow(
    centre: complex, width: float, b: Complex, time: float, state: Complex, term: Complex
) -> None:
    """Multiply a state by ``exp(time (centre + width generator))``, in pieces of Taylor series."""
    degree, pieces = b.size, 1 + int(abs(time * width))
    turn, piece = np.exp(centre * time / pieces), width * time / pieces
    for _ in range(pieces):
        size = 0.0
        for k in range(2 * degree):
            state[k] = term[k] = state[k] * turn
            size += abs(state[k].real) + abs(state[k].imag)
        if size < NEGLIGIBLE:
            for k in range(2 * degree):
                state[k] = 0j
            return
        for power in range(1, 200):
            own_top, forced_top, added = 0j, term[0], 0.0
            for k in range(degree):
                own_top -= b[k] * term[k]
                forced_top -= b[k] * term[degree + k]
            for k in range(2 * degree):
                top = own_top if k < degree else forced_top
                term[k] = (top if (k + 1) % degree == 0 else term[k + 1]) * (piece / power)
                state[k] += term[k]
                added += abs(term[k].real) + abs(term[k].imag)
            if not added > 1e-18 * size:
                break


@kernel()
def write_sensitivity(factors: np.ndarray, coef: Vector, amplitudes: Vector, out: Matrix) -> None:
    """Write the derivative of ``amplitudes @ w`` by each coefficient, as a row of weights on v.

    If the series is ``q(d) w``, its derivative by ``b[k]`` is ``-(d^k q mod p)(d) v``, up to a
    change of the amplitudes. Only the diagonal blocks of ``out`` are written.
    """
    start = 0
    for factor in factors:
        degree, paired = factor.degree, factor.paired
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
