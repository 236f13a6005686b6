"""The confidence interval of a probability, from the number of shots that read 1."""

from scipy.special import betaincinv


def clopper_pearson(ones: int, shots: int, risk: float) -> tuple[float, float]:
    """The exact binomial interval, which misses the probability with a chance of at most ``risk``.

    >>> [round(end, 3) for end in clopper_pearson(0, 10, 0.05)]
    [0.0, 0.308]
    """
    low = betaincinv(ones, shots - ones + 1, risk / 2) if ones > 0 else 0.0
    high = betaincinv(ones + 1, shots - ones, 1 - risk / 2) if ones < shots else 1.0
    return float(low), float(high)
