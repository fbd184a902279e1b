"""The SPRT of `stations.py` by the plain formulas, written without any of the product's maths.

They work on floats and on GTC's uncertain numbers alike.
"""

# The upper reference function of ITS-90, its equation 10a.
C = (
    2.78157254, 1.64650916, -0.13714390, -0.00649767, -0.00234444,
    0.00511868, 0.00187982, -0.00204472, -0.00046122, 0.00045724,
)  # fmt: skip
SN_C, ZN_C = 231.928, 419.527
W_SN, W_ZN, R_TPW_OHM = 1.8924658, 2.5689173, 25.47864


def wr(t90_c):
    x = (t90_c + 273.15 - 754.15) / 481
    total = 0
    for coefficient in reversed(C):
        total = total * x + coefficient
    return total


def wr_per_k(t90_c):
    return (wr(t90_c + 0.01) - wr(t90_c - 0.01)) / 0.02


def interpolate(w, w_sn=W_SN, w_zn=W_ZN):
    """Wr from W, in the Lagrange form of White and Saunders' equation 8."""
    return (
        (w - w_sn) * (w - w_zn) / ((1 - w_sn) * (1 - w_zn))
        + wr(SN_C) * (w - 1) * (w - w_zn) / ((w_sn - 1) * (w_sn - w_zn))
        + wr(ZN_C) * (w - 1) * (w - w_sn) / ((w_zn - 1) * (w_zn - w_sn))
    )


def w_at(t90_c, w_sn=W_SN, w_zn=W_ZN):
    w = wanted = wr(t90_c)
    for _ in range(6):
        w += wanted - interpolate(w, w_sn, w_zn)
    return w


def r_ohm(t90_c):
    return R_TPW_OHM * w_at(t90_c)


def non_uniqueness_k(t90_c):
    """Types 1 and 3 of CCT/08-19, section 7."""
    w = wr(t90_c)
    first = 8e-6 * abs((w - 1) * (w - wr(SN_C)) * (w - wr(ZN_C))) / wr_per_k(t90_c)
    below, above = 1.5e-5 * t90_c * (SN_C - t90_c), 3e-5 * (t90_c - SN_C) * (ZN_C - t90_c)
    return first, abs(below if t90_c < SN_C else above) / 1000
