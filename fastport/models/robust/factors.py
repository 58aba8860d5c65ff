"""The consistency and small-sample correction factors of the MCD covariance."""

import math

import numpy as np

# Pison, Van Aelst and Willems (2002) fit the bias in a sample of T rows as exp(c) / T^d, at supports of 0.5
# and of 0.875. The constants are those of R's robustbase; the key is whether the estimate is reweighted.
# For one and for two assets: (c, d).
_FEW = {
    (False, 1): ((0.262024211897096, 0.604756680630497), (-0.351584646688712, 1.01646567502486)),
    (False, 2): ((0.673292623522027, 0.691365864961895), (0.446537815635445, 1.06690782995919)),
    (True, 1): ((1.11098143415027, 1.5182890270453), (-0.66046776772861, 0.88939595831888)),
    (True, 2): ((3.11101712909049, 1.91401056721863), (0.79473550581058, 1.10081930350091)),
}
# For n assets, the bias is a / n^b: (a, b) at T = 2 n^2, and then at T = 3 n^2.
_MANY = {
    False: (
        (1.42764571687802, 1.26263336932151, 1.06141115981725, 1.28907991440387),
        (0.455179464070565, 1.11192541278794, 0.294241208320834, 1.09649329149811),
    ),
    True: (
        (1.02842572724793, 1.67659883081926, 0.26800273450853, 1.35968562893582),
        (0.544482443573914, 1.25994483222292, 0.343791072183285, 1.25159004257133),
    ),
}


def chi_square_quantile(n_assets: int, probability: float) -> float:
    from scipy.special import gammaincinv

    return 2.0 * float(gammaincinv(0.5 * n_assets, probability))


def consistency(n_assets: int, kept: float) -> float:
    """Undoes the trimming of a normal to the central fraction `kept`."""
    from scipy.special import gammainc

    return kept / float(gammainc(0.5 * n_assets + 1.0, 0.5 * chi_square_quantile(n_assets, kept)))


def small_sample(n_assets: int, n_rows: int, support: float, reweighted: bool) -> float:
    if n_assets <= 2:
        biases = [math.exp(c) / n_rows**d for c, d in _FEW[reweighted, n_assets]]
    else:
        steps = math.log(n_rows / (2.0 * n_assets**2)) / math.log(1.5)
        pairs = [(a / n_assets**b, c / n_assets**d) for a, b, c, d in _MANY[reweighted]]
        biases = [first * (second / first) ** steps for first, second in pairs]
    # The fit passes 1 for thousands of assets on few rows.
    return 1.0 / (1.0 - min(float(np.interp(support, [0.5, 0.875, 1.0], [*biases, 0.0])), 0.9))
