"""Vector forms of the functions that sampling spends its time in, in double precision."""

import math
import sys
from collections.abc import Callable

from cimrel.reliability.compiler.lanes import Lanes, each_lane, patch, select

_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest whole number in the low bits
ONE_BITS = 0x3FF << 52  # the bits of 1.0
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD  # and of sqrt(1/2)
_LN2 = (0.6931471803691238, 1.9082149292705877e-10)  # the first part times an exponent is exact
_HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)  # in three parts

# fmt: off
# The normal quantile over p - 1/2, as a ratio of polynomials in sqrt(p * (1 - p)) from 0.025 to 1/2: interpolated at
# 60 digits in Chebyshev nodes of the logarithm, with an error of 1e-16. It serves all but 1 lane in 800, with no log.
_CENTRE = (
    (10.672782823134783, 10667.164872456327, 2249373.1498335637, 164455724.24217087, 5037074321.402144,
     70103175980.71275, 452438968210.9517, 1310462881067.5342, 1541758841089.33, 615469564793.4159,
     52047383743.86509),
    (1.0, 1194.9026607782596, 288610.76413420384, 24056751.551654264, 850146465.6444917, 14041684696.344717,
     113301039442.71196, 450653197708.1034, 862043802175.7229, 733907645108.0791, 226339289537.08838,
     14780759629.394001),
)
# Beyond that, Wichura (1988), algorithm AS 241: numerator and denominator for the tail and the far tail.
_TAIL = (
    (1.42343711074968357734, 4.63033784615654529590, 5.76949722146069140550, 3.64784832476320460504,
     1.27045825245236838258, 2.41780725177450611770e-1, 2.27238449892691845833e-2, 7.74545014278341407640e-4),
    (1.0, 2.05319162663775882187, 1.67638483018380384940, 6.89767334985100004550e-1,
     1.48103976427480074590e-1, 1.51986665636164571966e-2, 5.475938084995344946e-4, 1.05075007164441684324e-9),
)
_FAR_TAIL = (
    (6.65790464350110377720, 5.46378491116411436990, 1.78482653991729133580, 2.96560571828504891230e-1,
     2.6532189526576123093e-2, 1.2426609473880784386e-3, 2.71155556874348757815e-5, 2.01033439929228813265e-7),
    (1.0, 5.99832206555887937690e-1, 1.36929880922735805310e-1, 1.48753612908506148525e-2,
     7.868691311456132591e-4, 1.8463183175100546818e-5, 1.4215117583164458887e-7, 2.04426310338993978564e-15),
)
# (1 + a) * exp(a**2 / 2) * Phi(-a) in powers of (a - 5) / (a + 5), for a up to 40: a Chebyshev fit at
# 60 digits, with an error of 1.2e-18.
_SCALED_TAIL = (
    0.46151582985003775, -0.09155228183400893, 0.031030368425963295, 0.010002352385218504,
    -0.026401042966294534, 0.02453696324401165, -0.015170415402627294, 0.00652200066311834,
    -0.0016760723452489462, 7.791633264608788e-06, 0.00018233416178210603, -5.3607745975970066e-05,
    -9.896213993917099e-06, 9.06029437060987e-06, -6.991465770218513e-08, -1.3082698783495142e-06,
    1.2692917576477007e-07, 1.9709221384874362e-07, -2.5046430829930405e-08, -3.128083689726529e-08,
    2.735193743092631e-09, 4.307763590897877e-09, -9.246879701014418e-12, -2.856084259498836e-10,
)
# fmt: on
# erf(x) / x in powers of x**2. Below 1, the first term left out is under 1e-17.
_ERF_SERIES = [2 / math.sqrt(math.pi) * (-1) ** k / (math.factorial(k) * (2 * k + 1)) for k in range(18)]


def exp(x: Lanes) -> Lanes:
    def extreme() -> Lanes:  # in two factors, so that overflow and subnormal results round properly
        clamped = select(x.compare(">", 710), 710, select(x.compare("<", -746), -746, x))
        series, n = _exp_parts(clamped)
        half = (n * 0.5 + _ROUNDER) - _ROUNDER
        return series * _power_of_two(half) * _power_of_two(n - half)

    series, n = _exp_parts(x)
    return patch(x.call("fabs").compare(">", 700), extreme, series * _power_of_two(n))


def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """exp(x) as series * 2**n."""
    n = x.fma(1 / math.log(2), _ROUNDER) - _ROUNDER
    rest = n.fma(-_LN2[1], n.fma(-_LN2[0], x))
    return rest.polynomial([1 / math.factorial(k) for k in range(14)]), n


def _power_of_two(n: Lanes) -> Lanes:
    return ((n + (_ROUNDER + 1023)).bits() << 52).doubles()


def log(x: Lanes) -> Lanes:
    usual = x.compare(">=", sys.float_info.min) & x.compare("<=", sys.float_info.max)
    return patch(usual ^ 1, lambda: each_lane("log", x), _log_of_normal(x))


def _log_of_normal(x: Lanes) -> Lanes:
    """With x = 2**k * (1 + f) and s = f / (2 + f), log(1 + f) = 2 atanh(s) = f - s * (f - series)."""
    shifted = x.bits() + (ONE_BITS - _SQRT_HALF_BITS)
    k = ((shifted >> 52) | (0x433 << 52)).doubles() - (2.0**52 + 1023)
    f = ((shifted & (2**52 - 1)) + _SQRT_HALF_BITS).doubles() - 1
    s = f / (f + 2)
    square = s * s
    gap = square.fma(square.polynomial([2 / (2 * n + 3) for n in range(10)]), -f)
    return k.fma(_LN2[0], f + s.fma(gap, k * _LN2[1]))


def sin(x: Lanes) -> Lanes:
    return _sine(x, 0, "sin")


def cos(x: Lanes) -> Lanes:
    return _sine(x, 1, "cos")


def _sine(x: Lanes, quarter_turns: int, name: str) -> Lanes:
    rounded = x.fma(2 / math.pi, _ROUNDER)
    n, quadrant, rest = rounded - _ROUNDER, rounded.bits() + quarter_turns, x
    for part in _HALF_PI:
        rest = n.fma(-part, rest)
    square = rest * rest
    odd = square.polynomial([(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 9)]).fma(square * rest, rest)
    even = square.polynomial([(-1) ** k / math.factorial(2 * k) for k in range(9)])
    takes_even = ((quadrant << 63) | ONE_BITS).doubles().compare("<", 0)
    value = (select(takes_even, even, odd).bits() ^ ((quadrant >> 1) << 63)).doubles()
    return patch(x.call("fabs").compare(">", 1e6), lambda: each_lane(name, x), value)


def normal_quantile(p: Lanes) -> Lanes:
    """The inverse of Phi on the open interval, which is where the stream's numbers lie."""
    offset = p - 0.5
    return _quantile(offset, p * (1 - p), lambda: _log_of_normal(select(offset.compare("<", 0), p, 1 - p)))


def norm_ppf(p: Lanes) -> Lanes:
    """The inverse of Phi, of any number."""
    return _quantile_to_the_ends(p - 0.5, select(p.compare("<", 0.5), p, 1 - p))


def erfinv(y: Lanes) -> Lanes:
    return _quantile_to_the_ends(y * 0.5, (1 - y.call("fabs")) * 0.5) * math.sqrt(0.5)


def _quantile_to_the_ends(offset: Lanes, tail: Lanes) -> Lanes:
    """From p - 1/2 and the lesser of p and 1 - p, which each keep the digits that the other has lost."""
    return select(tail.compare("==", 0), offset * math.inf, _quantile(offset, tail * (1 - tail), lambda: log(tail)))


def _quantile(offset: Lanes, product: Lanes, log_tail: Callable[[], Lanes]) -> Lanes:
    """From p - 1/2, p * (1 - p), and the logarithm of the lesser of those two factors."""
    root = product.call("sqrt")

    def tails() -> Lanes:
        far = (-log_tail()).call("sqrt")
        size = patch(far.compare(">", 5), lambda: _ratio(far - 5, _FAR_TAIL), _ratio(far - 1.6, _TAIL))
        return size.call("copysign", offset)

    return patch(root.compare("<", 0.025), tails, offset * _ratio(root, _CENTRE))


def _ratio(x: Lanes, polynomials: tuple[tuple[float, ...], ...]) -> Lanes:
    return x.polynomial(polynomials[0]) / x.polynomial(polynomials[1])


def normal_tail(z: Lanes) -> Lanes:
    """Phi(-|z|)."""
    return _tail(z, 1)


def _tail(x: Lanes, square_factor: int) -> Lanes:
    """Phi(-|z|) for z**2 = square_factor * x**2. The exponential takes that square unrounded."""
    size = x.call("fabs")
    size = select(size.compare(">", 40), 40, size)
    square, score, rate = size * size, size * math.sqrt(square_factor), -0.5 * square_factor
    scaled = ((score - 5) / (score + 5)).polynomial(_SCALED_TAIL) / (score + 1)
    return (size.fma(size, -square) * rate).fma(scaled, scaled) * exp(square * rate)


def norm_cdf(z: Lanes) -> Lanes:
    tail = normal_tail(z)
    return select(z.compare(">", 0), 1 - tail, tail)


def erfc(x: Lanes) -> Lanes:
    tail = _tail(x, 2) * 2
    return select(x.compare("==", 0), 1, select(x.compare("<", 0), 2 - tail, tail))


def erf(x: Lanes) -> Lanes:
    """Near 0, where 1 - erfc has lost its digits, by its Taylor series."""
    size = x.call("fabs")
    return select(size.compare("<", 1), x * (x * x).polynomial(_ERF_SERIES), (1 - erfc(size)).call("copysign", x))
