"""The functions that are measured."""

import numpy as np
from scipy import special

UNITARY = {"schedule": "counterdiabatic", "ancillas": "reflect"}
"""The options of the cheapest rank-1 circuit, which needs no reset or measurement."""

RESONANT = UNITARY | {"schedule": "resonant"}
METHODS = ("mps", "grover_rudolph", "amplified", "adiabatic")


def normal(x):
    return np.exp(-((x - 0.5) ** 2) / 0.02)


def lognormal(x):
    with np.errstate(all="ignore"):
        return np.where(x > 0, np.exp(-(np.log(x) ** 2) / 0.5) / x, 0)


def slater(x):
    return np.exp(-10 * np.abs(x - 0.5))


def shifted_slater(x):
    return np.exp(-10 * np.abs(x - 0.3))


def zeta(x):
    return special.zeta(0.5 + 20j * x)


def peak(x, sigma):
    return np.exp(-((x - 0.37) ** 2) / (2 * sigma**2))


def grid(n):
    return np.arange(2**n) / 2**n


REAL = {
    "normal": normal,
    "lognormal": lognormal,
    "Slater": slater,
    "shifted Slater": shifted_slater,
    "root": np.sqrt,
}
ALL = REAL | {"zeta": zeta}

FORMULAS = {
    "normal": "exp(-(x - 0.5)² / 0.02)",
    "lognormal": "exp(-ln²x / 0.5) / x",
    "Slater": r"exp(-10 \|x - 0.5\|)",
    "shifted Slater": r"exp(-10 \|x - 0.3\|)",
    "root": "√x",
    "zeta": "ζ(1/2 + 20ix)",
}
