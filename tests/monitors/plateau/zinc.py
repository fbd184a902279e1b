"""One plain run, for tests of everything but the variety of runs."""

import numpy as np

from tests.monitors.plateau.curves import Pen, observe

C_K = 2e-4  # the impurities' depression at the liquidus
LIQUIDUS_K = 0.004
# ITS-90, Table 1, and CCT/08-19, appendix B
WR_ZN, WR_ZN_PER_K = 2.56891730, 0.00349537


def melt(pen, duration_s=3600):
    pen.ramp(LIQUIDUS_K - 99 * C_K, 0.01)
    return pen.plateau("melt", LIQUIDUS_K, duration_s, lambda x: C_K - C_K / np.maximum(x, 0.01))


def freeze(pen, depth_k=0.1, duration_s=7200, rate=0.005):
    def shape(x):
        return C_K - C_K / np.maximum(1 - x, 0.002) - depth_k * np.exp(-x * duration_s / 8)

    return pen.ramp(LIQUIDUS_K - depth_k, rate).plateau("freeze", LIQUIDUS_K, duration_s, shape)


def cycle():
    return freeze(melt(Pen(-3.0)).settle(2, 200, 1500)).settle(-3, 400, 1800)


def log(pen, point="Zn", pace_s=10.0, noise_k=40e-6):
    rng = np.random.default_rng(1)
    return observe(rng, pen.run(point), noise_k=noise_k, pace_s=pace_s, rough=False)
