"""Where the one-argument functions of NumPy and ``scipy.special`` turn, and where they have poles.

Between those points a function is monotonic, so its values at the ends of an interval bound it.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import e, inf, pi
from typing import NamedTuple

_EVERYWHERE = (-inf, inf)
_POSITIVE = (0.0, inf)
_UNIT = (0.0, 1.0)
_SIGNED_UNIT = (-1.0, 1.0)

_SPECIAL_ROUND_OFF = 256
"""SciPy's special functions are this many times less accurate than NumPy's elementary ones."""


class Profile(NamedTuple):
    """The shape of a function of one argument.

    Attributes:
        domain: The interval on which it is defined.
        range: An interval that holds all its values.
        turns: The points at which it has a maximum or a minimum, which may be infinite.
        poles: The points at which it passes from one infinity to the other.
        period: The period with which those points repeat, or 0.
        round_off: Its error, as a multiple of that of an elementary function.
    """

    domain: tuple[float, float] = _EVERYWHERE
    range: tuple[float, float] = _EVERYWHERE
    turns: tuple[float, ...] = ()
    poles: tuple[float, ...] = ()
    period: float = 0.0
    round_off: float = 1.0


STEPS = (
    *("floor", "ceil", "trunc", "rint", "round", "floor_divide", "sign", "spacing"),
    *("invert", "left_shift", "right_shift"),
)
"""The monotonic functions that are constant between their jumps."""

ERRATIC = {
    "signbit": _UNIT,
    **dict.fromkeys(["gammasgn", "frexp[0]"], _SIGNED_UNIT),
    **dict.fromkeys(["bitwise_and", "bitwise_or", "bitwise_xor", "gcd", "lcm"], _EVERYWHERE),
    "frexp[1]": (-1074.0, 1024.0),
    "bitwise_count": (0.0, 64.0),
}
"""The functions whose values at some points say nothing of those between, with their ranges."""

_ELEMENTARY = {
    " ".join([*STEPS, "negative"]): Profile(round_off=0),
    "absolute square": Profile(turns=(0,), round_off=0),
    "reciprocal": Profile(poles=(0,), round_off=0),
    "sqrt": Profile(_POSITIVE, round_off=0),
    "exp exp2 sinh arcsinh arctan cbrt": Profile(),
    "expm1": Profile(range=(-1, inf)),
    "tanh": Profile(range=_SIGNED_UNIT),
    "log log2 log10": Profile(_POSITIVE),
    "log1p": Profile((-1, inf)),
    "arcsin arccos arctanh": Profile(_SIGNED_UNIT),
    "arccosh": Profile((1, inf)),
    "cosh": Profile(range=(1, inf), turns=(0,)),
    "sin": Profile(range=_SIGNED_UNIT, turns=(pi / 2, -pi / 2), period=2 * pi),
    "cos": Profile(range=_SIGNED_UNIT, turns=(0, pi), period=2 * pi),
    "tan": Profile(poles=(pi / 2,), period=pi),
}

_SPECIAL = {
    "erfi erfcx exp10 exprel i1 log_expit log_ndtr wrightomega": Profile(),
    "erf": Profile(range=_SIGNED_UNIT),
    "erfc": Profile(range=(0, 2)),
    "expit ndtr kolmogorov": Profile(range=_UNIT),
    "erfinv": Profile(_SIGNED_UNIT),
    "erfcinv": Profile((0, 2)),
    "logit ndtri kolmogi": Profile(_UNIT),
    "ndtri_exp": Profile((-inf, 0)),
    "exp1 k0 k0e k1 k1e ellipkm1 spence": Profile(_POSITIVE),
    "ellipk ellipe": Profile((-inf, 1)),
    "i0 i0e expi": Profile(turns=(0,)),
    "entr": Profile(turns=(1 / e,)),
    "dawsn": Profile(turns=(-0.9241388730045918, 0.9241388730045918)),
    "cosm1": Profile(range=(-2, 0), turns=(0, pi), period=2 * pi),
    "sindg": Profile(range=_SIGNED_UNIT, turns=(90, -90), period=360),
    "cosdg": Profile(range=_SIGNED_UNIT, turns=(0, 180), period=360),
    "tandg": Profile(poles=(90,), period=180),
    "cotdg": Profile(poles=(0,), period=180),
}

_PROFILES = {name: shape for names, shape in _ELEMENTARY.items() for name in names.split()} | {
    name: shape._replace(round_off=_SPECIAL_ROUND_OFF)
    for names, shape in _SPECIAL.items()
    for name in names.split()
}

_AT_MOST_ONE = ("j0", "j1", "sinc", "i1e", "fresnel[0]", "fresnel[1]", "wofz.real", "wofz.imag")
"""The functions with unlisted turning points whose modulus never exceeds 1."""


def profile_of(name: str, parameters: Sequence[float | None]) -> Profile | None:
    """The shape of a function, if it is known. ``parameters`` has None for the argument."""
    if name != "power":
        return _PROFILES.get(name) if parameters[0] is None else None
    base, exponent = parameters
    if exponent is None:
        return Profile() if base is not None and base > 0 else None
    if exponent % 1:
        return Profile(_POSITIVE, turns=(0,))
    return Profile(poles=(0,)) if exponent < 0 and exponent % 2 else Profile(turns=(0,))


def known_range(name: str, parameters: Sequence[float | None]) -> tuple[float, float]:
    """An interval that holds every value of a function whose shape is not known."""
    order = parameters[0]
    is_bessel = name == "jv" and order is not None and (order >= 0 or order % 1 == 0)
    if is_bessel or name in _AT_MOST_ONE or (name == "power" and order == -1):
        return _SIGNED_UNIT
    mask = max(parameter or 0 for parameter in parameters)
    return (0.0, mask) if name == "bitwise_and" and mask else ERRATIC.get(name, _EVERYWHERE)
