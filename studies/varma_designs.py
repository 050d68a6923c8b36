"""The twenty processes of the VARMA thesis's chapter 3, from its section 3.4.2 and Table 3.1."""

import numpy as np

import tsjax as ts

# Medium eigenvalues; then large positive and negative ones, of the AR and of the MA polynomial.
VARIANTS = ("MEV", "LPAREV", "LNAREV", "LPMAEV", "LNMAEV")

MODELS = {
    "I": ts.VARMA(2, (1, 1), form="final_equations", intercept=False),
    "II": ts.VARMA(2, kronecker=(0, 2), intercept=False),
    "III": ts.VARMA(3, kronecker=(1, 1, 1), intercept=False),
    "IV": ts.VARMA(5, kronecker=(1, 1, 1, 1, 1), intercept=False),
}
_VARIED = {
    "I": [
        (0.2, 0.25, -0.1),
        (0.9, 0.25, -0.1),
        (-0.9, 0.25, -0.1),
        (0.2, 0.98, 0.52),
        (0.2, -0.52, -0.98),
    ],
    "II": [
        (0.23, 0.06, -0.75, 0.16),
        (0.744, 0.14, -0.75, 0.16),
        (-1.06, -0.14, -0.75, 0.16),
        (0.23, 0.06, -0.95, 0.25),
        (0.23, 0.06, 0.95, 0.25),
    ],
    "III": [(0.7, -0.6), (0.9, -0.6), (-0.9, -0.6), (0.7, 0.9), (0.7, -0.9)],
    "IV": [(0.5, -0.6), (0.9, -0.6), (-0.9, -0.6), (0.5, 0.9), (0.5, -0.9)],
}


def true_params(process: str, variant: str) -> dict[str, np.ndarray]:
    build = {"I": _first, "II": _second, "III": _third, "IV": _fourth}[process]
    ar, ma, lower = (np.array(x, float) for x in build(*_VARIED[process][VARIANTS.index(variant)]))
    return {"ar": ar, "ma": ma, "cov": lower + np.tril(lower, -1).T}


def _first(a: float, m11: float, m22: float) -> tuple:
    return [a], [[[m11, -0.2], [0.15, m22]]], np.eye(2)


def _second(a1: float, a2: float, m1: float, m2: float) -> tuple:
    ar = [[[0, 0], [0, a1]], [[0, 0], [0, a2]]]
    ma = [[[0, 0], [0.31, m1]], [[0, 0], [0.14, m2]]]
    return ar, ma, [[1.44e-4, 0], [0.57e-4, 0.82e-4]]


def _third(a: float, m: float) -> tuple:
    ar = [[a, 0, 0], [0, 0, 0], [0, 0.4, 0]]
    ma = [[0, 1.1, 0], [0, m, 0], [0, 0, 0.5]]
    return [ar], [ma], [[1, 0, 0], [-0.7, 1, 0], [0.4, 0, 1]]


def _fourth(a: float, m: float) -> tuple:
    ar, ma, cov = np.zeros((5, 5)), np.zeros((5, 5)), np.eye(5)
    ar[[0, 1, 2, 4], [0, 2, 1, 0]] = a, 0.8, -0.4, 0.2
    ma[[0, 1, 3, 3, 4], [3, 4, 0, 3, 4]] = -1.1, -0.2, 0.55, -0.8, m
    cov[[1, 3, 4], [0, 2, 3]] = 0.2, 0.7, -0.4
    return [ar], [ma], cov
