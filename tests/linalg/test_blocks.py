"""Rows that are held as blocks, against the same rows written out and factorised by NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_lowrank.linalg import Whitener
from sklearn_lowrank.linalg._blocks import BlockRows
from sklearn_lowrank.linalg._factors import Domain, cluster, factorise, steady_factors, tabulate
from sklearn_lowrank.linalg._normal_equations import NormalEquations
from sklearn_lowrank.linalg._rows import tangent_rows

DOMAIN = Domain(1013)


def pairs(*roots):
    return [each for root in roots for each in (root, np.conj(root))]


@pytest.fixture
def factors():
    """Single, merged, growing, fast decaying and steady roots."""
    cycles = pairs(0.999 * np.exp(0.3j), 0.999 * np.exp(0.301j), 1.002 * np.exp(1j), 0.5j)
    found, coef = factorise(cluster([1 + 0j, 0.9995 + 0j, -1.003 + 0j, *cycles], DOMAIN), DOMAIN)
    found += steady_factors(pairs(np.exp(2j)), DOMAIN)
    return tabulate(found), np.r_[coef, 0, 0] + 0.01


def test_blocks_act_as_the_written_rows(rng, factors):
    written, rows = tangent_rows(*factors, DOMAIN), BlockRows(*factors, DOMAIN.length, 3)
    series, weights = rng.normal(size=(2, DOMAIN.length)), rng.normal(size=(2, factors[1].size))
    points, later = np.flatnonzero(rng.random(DOMAIN.length) < 0.3), written[:, rows.head :]
    assert rows.head >= 3
    assert_allclose(rows.at(points), written[:, points], atol=1e-11)
    assert_allclose(rows.combine(weights), weights @ written[: factors[1].size], atol=1e-11)
    assert_allclose(rows.products(series), series[:, rows.head :] @ later.T, atol=1e-10)
    assert_allclose(rows.gram(), later @ later.T, atol=1e-9)

    short, targets, lost = rows.compress(series)
    assert_allclose(short @ short.T, rows.gram(), atol=1e-9)
    assert_allclose(targets @ short.T, rows.products(series), atol=1e-10)
    assert_allclose(np.sum(targets**2, 1) + lost, np.sum(series[:, rows.head :] ** 2, 1))


@pytest.mark.parametrize("level", [100, 1e-7])
@pytest.mark.parametrize("n_known", [0, 2])
@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("ar_coef", [(), (0.6, -0.3, 0.2)])
def test_the_normal_equations_give_the_qr_factor(rng, factors, ar_coef, missing, n_known, level):
    observed = rng.random(DOMAIN.length) >= missing
    observed[:8] = True
    noise, rank = Whitener(DOMAIN.length, ar_coef, observed=observed), factors[1].size
    rows = noise.whiten(tangent_rows(*factors, DOMAIN))
    known = np.linalg.qr(noise.whiten(rng.normal(size=(n_known, DOMAIN.length))).T)[0].T
    targets = rng.normal(size=(2, rank)) @ rows[:rank]
    targets += level * noise.whiten(rng.normal(size=targets.shape))
    both = np.vstack([rows, targets])
    both -= both @ known.T @ known
    kept, expected = both.copy(), np.linalg.qr(both.T, mode="r")
    expected *= np.sign(expected.diagonal())[:, None]

    triangle, sums = NormalEquations(noise, known, both[-2:]).solve(*factors, 0.0)
    assert_allclose(triangle, expected[:-2], atol=1e-5 * max(level, 1))
    assert_allclose(triangle[rank:, -2:], expected[rank:-2, -2:], atol=1e-5 * level)
    assert_allclose(sums, np.sum(expected[-2:, -2:] ** 2, axis=0), rtol=1e-5)
    assert np.array_equal(both, kept)


def test_a_mode_that_a_gap_hides_is_left_to_qr():
    found, coef = factorise([[0.5 + 0j]], DOMAIN)
    noise = Whitener(DOMAIN.length, observed=~np.isin(np.arange(DOMAIN.length), range(1, 200)))
    equations = NormalEquations(noise, np.empty((0, DOMAIN.length)), noise.whiten([[1] * 1013]))
    with np.errstate(all="ignore"):
        assert equations.solve(tabulate(found), coef, 0.0) is None
