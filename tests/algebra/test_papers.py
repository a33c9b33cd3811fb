"""The worked examples and tables of Csáki, Kaczorek and Traczyk, and Seyler's Example 3.

Hwang and Chang give no numbers, so their identities are checked on Csáki's third example.
Misprints are corrected where noted.
"""

from fractions import Fraction

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from analysis.validation.seyler.exact import eliminate, exact_vandermonde
from simid import algebra
from simid.algebra import inversion, series

every_inverse = pytest.mark.parametrize("method", ["product", *inversion.CSAKI_METHODS])
both_conversions = pytest.mark.parametrize("method", ["partial-fractions", "commutativity"])

a, b, K = 1.5, 4.25, 7.0
VALUES, COUNTS = np.array([-1.0, -2.0, -3.0]), np.array([3, 2, 1])
DENOMINATOR = np.array([1.0, 10, 40, 82, 91, 52, 12])
V = np.array(
    [
        [1, 0, 0, 1, 0, 1],
        [-1, 1, 0, -2, 1, -3],
        [1, -2, 1, 4, -4, 9],
        [-1, 3, -3, -8, 12, -27],
        [1, -4, 6, 16, -32, 81],
        [-1, 5, -10, -32, 80, -243],  # printed as -234
    ]
)
W = np.array(
    [
        [16.5, 58, 83.125, 56.375, 17.875, 2.125],
        [-9, -36, -52.25, -34.75, -10.75, -1.25],
        [6, 20, 25.5, 15.5, 4.5, 0.5],
        [-15, -56, -80, -54, -17, -2],
        [-6, -23, -34, -24, -8, -1],
        [-0.5, -2, -3.125, -2.375, -0.875, -0.125],
    ]
)
Q = np.array(
    [
        [12, 40, 51, 31, 9, 1],
        [12, 28, 23, 8, 1, 0],
        [12, 16, 7, 1, 0, 0],
        [6, 23, 34, 24, 8, 1],  # 24 printed as 23
        [3, 10, 12, 6, 1, 0],
        [4, 16, 25, 19, 7, 1],
    ]
)


def same(actual, expected):
    assert_allclose(actual, expected, rtol=1e-12, atol=1e-12)


@every_inverse
def test_csaki_first_example_inverse(method):
    same(algebra.confluent_vandermonde([-a], [3]), [[1, 0, 0], [-a, 1, 0], [a * a, -2 * a, 1]])
    same(
        algebra.confluent_inverse([-a], [3], method=method),
        [[1, 0, 0], [a, 1, 0], [a * a, 2 * a, 1]],
    )


@both_conversions
def test_csaki_first_example_jordan_form(method):
    last_row = [-(a**3), -3 * a * a, -3 * a]
    system = control.ss([[0, 1, 0], [0, 0, 1], last_row], [[0], [0], [1]], [[K, 0, 0]], 0)
    form = algebra.phase_to_jordan(system, method=method)
    same(form.J, [[-a, 1, 0], [0, -a, 1], [0, 0, -a]])
    same(form.B, [[0], [0], [1]])
    same(form.C, [[K, 0, 0]])
    same(form.commutativity, np.eye(3))


@every_inverse
def test_csaki_second_example_inverse(method):
    # The last entry of V is printed as β³.
    same(
        algebra.confluent_vandermonde([-a, -b], [2, 1]),
        [[1, 0, 1], [-a, 1, -b], [a * a, -2 * a, b * b]],
    )
    same(
        algebra.confluent_inverse([-a, -b], [2, 1], method=method) * (b - a) ** 2,
        [
            [b * b - 2 * a * b, -2 * a, -1],
            [a * b * b - a * a * b, b * b - a * a, b - a],
            [a * a, 2 * a, 1],
        ],
    )


@both_conversions
def test_csaki_second_example_jordan_form(method):
    gap, denominator = b - a, [1, 2 * a + b, 2 * a * b + a * a, a * a * b]
    form = algebra.phase_to_jordan([K], denominator, method=method)
    same(form.J, [[-a, 1, 0], [0, -a, 0], [0, 0, -b]])
    same(form.B, [[0], [1], [1]])
    same(form.C, [[K / gap, -K / gap**2, K / gap**2]])
    same(np.linalg.inv(form.commutativity), [[gap, 1, 0], [0, gap, 0], [0, 0, gap**2]])
    product = [[-a / gap, b / gap**2, 0], [0, -a / gap, 0], [0, 0, -b / gap**2]]
    same(form.commutativity @ form.J, product)
    same(form.J @ form.commutativity, product)

    ones = algebra.phase_to_jordan([K], denominator, method=method, variant="ones")
    same(ones.B, np.ones((3, 1)))
    same(ones.C, [[K / gap, -K / gap**2 - K / gap, K / gap**2]])  # Eq. 29*


@every_inverse
def test_csaki_third_example_inverse(method):
    same(algebra.confluent_vandermonde(VALUES, COUNTS), V)
    same(algebra.confluent_inverse(VALUES, COUNTS, method=method), W)


@both_conversions
def test_csaki_third_example_jordan_form(method):
    form = algebra.phase_to_jordan([1], DENOMINATOR, method=method)
    t = block_diag([[0.5, -1.25, 2.125], [0, 0.5, -1.25], [0, 0, 0.5]], [[-1, -2], [0, -1]], -0.125)
    tau = block_diag([[2, 5, 4], [0, 2, 5], [0, 0, 2]], [[-1, 2], [0, -1]], -8)
    assert_allclose(form.commutativity, t, atol=1e-10)
    assert_allclose(form.inverse @ V, tau, atol=1e-9)
    assert_allclose(form.transform, V @ t, atol=1e-9)  # printed as TV
    assert_allclose(form.inverse, Q[[2, 1, 0, 4, 3, 5]], atol=1e-10)


def test_csaki_section_14_kaufman_steps():
    blocks = [
        inversion.kaufman_block(DENOMINATOR, z, k) for z, k in zip(VALUES, COUNTS, strict=True)
    ]
    same(np.vstack(blocks), Q)
    d = [series.cofactor_series(VALUES, COUNTS, i) for i in range(3)]
    same(np.concatenate(d), [2, 5, 4, -1, 2, -8])
    same(np.concatenate([*map(series.reciprocal, d)]), [0.5, -1.25, 2.125, -1, -2, -0.125])


def test_csaki_tables_1_and_2():
    t = np.array([Fraction(x, 7) for x in (3, -5, 11, 2, -13, 17)])
    _, t2, t3, t4, t5, t6 = t / t[0]
    table = [
        1,
        -t2,
        t2**2 - t3,
        -(t2**3 - 2 * t2 * t3 + t4),
        t2**4 - 3 * t2**2 * t3 + 2 * t2 * t4 + t3**2 - t5,
        -(
            t2**5
            - 4 * t2**3 * t3
            + 3 * t2**2 * t4
            + 3 * t2 * t3**2
            - 2 * t2 * t5
            - 2 * t3 * t4
            + t6
        ),
    ]
    assert list(series.reciprocal(t) * t[0]) == table


@pytest.mark.parametrize("counts", [(2, 1), (3, 1), (2, 2)])
def test_csaki_table_3_with_its_exponents_mended(counts):
    s = np.linspace(-2, 2, 7)
    x, y = (s - a) / (a - b), (s - b) / (a - b)
    table = {
        (2, 1): [y - x * y, (s - a) * y, x**2],
        (3, 1): [y - x * y + x**2 * y, (s - a) * (y - x * y), (s - a) ** 2 * y, -(x**3)],
        (2, 2): [y**2 - 2 * x * y**2, (s - a) * y**2, x**2 + 2 * y * x**2, (s - b) * x**2],
    }
    rows = algebra.confluent_inverse([a, b], counts, method="hermite")
    same([np.polyval(row[::-1], s) for row in rows], table[counts])


@pytest.mark.parametrize("method", inversion.CSAKI_METHODS)
def test_csaki_methods_are_exact_in_rational_arithmetic(method):
    values, counts = [0.75, -2.0, 0.0, 5.5], np.array([4, 1, 3, 2])
    rationals = np.array([Fraction(value) for value in values])
    rows = np.vstack([inversion.CSAKI_METHODS[method](rationals, counts, i) for i in range(4)])
    assert (rows == eliminate(exact_vandermonde(values, counts)[0], np.eye(10, dtype=object))).all()


def test_hwang_and_chang_identities():
    equation = algebra.Equation([1], DENOMINATOR)
    hankel = [[DENOMINATOR[5 - i - j] if i + j < 6 else 0 for j in range(6)] for i in range(6)]
    same(equation.hankel, hankel)
    assert_allclose(equation.expansion @ equation.hankel, W, atol=1e-9)  # Eq. 22
    assert_allclose(equation.inverse, W, atol=1e-9)

    s, h = 0.7, algebra.expansion_matrix(VALUES, COUNTS)
    terms = [(s - z) ** -(i + 1) for z, k in zip(VALUES, COUNTS, strict=True) for i in range(k)]
    same(terms @ h, s ** np.arange(6) / np.polyval(DENOMINATOR, s))  # Eq. 16

    t, initial = 1.3, np.arange(1.0, 7)
    modes = np.exp(np.repeat(VALUES, COUNTS) * t) * [1, t, t * t / 2, 1, t, 1]
    assert equation.free(initial)(t) == pytest.approx(modes @ W @ initial, rel=1e-10)  # Eq. 23
    assert equation.forced(algebra.Signal.impulse())(t) == pytest.approx(
        modes @ W[:, -1], rel=1e-10
    )


def test_kaczorek_and_traczyk_determinants():
    s1, s4, s6 = -1.5, 0.75, 2.0

    def determinant(values, counts):
        return pytest.approx(algebra.confluent_determinant(values, counts, derivatives=True))

    assert determinant([s1, s4], [3, 3]) == 4 * (s4 - s1) ** 9
    assert (
        determinant([s1, s4, s6], [3, 2, 1]) == 2 * (s6 - s1) ** 3 * (s6 - s4) ** 2 * (s4 - s1) ** 6
    )
    assert determinant([s1], [5]) == 1 * 2 * 6 * 24
    assert determinant([s1, s4, s6], None) == (s4 - s1) * (s6 - s1) * (s6 - s4)  # Eq. 2


def test_kaczorek_and_traczyk_gains_solve_their_equations():
    top, bottom = np.array([1.0, 7, -2, 3, 5]), np.array([1.0, 12, 3, -4, 2, 6])
    design = algebra.assign(control.tf(top, bottom), [-2, -2, -1], [-3, -3, -3])
    q_p = [[1, -2, 4], [0, 1, -4], [1, -1, 1]]
    m_p = [np.polyval(np.polyder(bottom, order), s) for s, order in [(-2, 0), (-2, 1), (-1, 0)]]
    same(q_p @ design.feedback, -np.array(m_p))  # Eq. 16
    q_z = [[1, -3, 9], [0, 1, -6], [0, 0, 2]]
    same(q_z @ design.parallel, [-np.polyval(np.polyder(top, k), -3) for k in range(3)])  # Eq. 17
    same(np.poly([-2, -2, -1, *design.other_poles]), np.polyadd(bottom, design.feedback[::-1]))
    same(np.poly([-3, -3, -3, *design.other_zeros]), np.polyadd(top, design.parallel[::-1]))


@every_inverse
def test_seyler_example_3(method):
    values, counts = algebra.multiple_roots([1, -2, 0, 2, -1])
    same(values, [-1, 1])
    assert list(counts) == [1, 3]
    vandermonde = [[1, 0, 0, 1], [1, 1, 0, -1], [1, 2, 1, 1], [1, 3, 3, -1]]
    same(algebra.confluent_vandermonde([1, -1], [3, 1]), vandermonde)
    eighths = [[7, 3, -3, 1], [-6, 2, 6, -2], [4, -4, -4, 4], [1, -3, 3, -1]]
    same(8 * algebra.confluent_inverse([1, -1], [3, 1], method=method), eighths)
