"""Random formulas from a seeded grammar, and a way to hide a function's formula."""

import numpy as np
from scipy import special

# Each form is finite for all real operands, and of moderate size for moderate ones.
CONTINUOUS = [
    "({a} + {b})",
    "({a} - {b})",
    "({c} * {a} + {d} * {b})",
    "({a} * {b})",
    "({a} / (1 + {b} ** 2))",
    "({a} + {c})",
    "({c} * {a})",
    "(-{a})",
    "({a} ** 2)",
    "np.sin({a})",
    "np.cos({c} * {a})",
    "np.tanh({a})",
    "np.arctan({a})",
    "np.exp(-{a} ** 2)",
    "np.log1p({a} ** 2)",
    "np.sqrt(abs({a}))",
    "abs({a})",
    "special.erf({a})",
    "special.expit({a})",
    "np.hypot({a}, {b})",
    "np.maximum({a}, {b})",
    "np.minimum({a}, {b})",
    "np.maximum({a} - {c}, 0)",
    "np.clip({a}, -0.5, 0.75)",
    "np.mean([{a}, {b}], axis=0)",
]
STEPPED = ["np.where({test}, {a}, {b})", "({test} * {a})"]
TESTS = ["({x} < {y})", "({x} + {y} >= {c})", "({x} * {y} <= {c})", "({x} > {c})", "({x} == {y})"]
LOGIC = ["{p}", "{p}", "({p} & {q})", "({p} | {q})", "(~{p})"]


def random_text(seed, num_variables, depth=3, *, steps=True):
    """The text of a random formula in x0, x1 and so on.

    With ``steps`` it may compare sums and products of the variables with multiples of 1/4. On a
    grid of binary fractions those comparisons are exact, and ties occur.
    """
    rng = np.random.default_rng(seed)
    forms = CONTINUOUS + 2 * STEPPED * steps
    order = rng.permutation(num_variables).tolist()

    def variable():
        order.append(order.pop(0))
        return f"x{order[-1]}"

    def comparison():
        return rng.choice(TESTS).format(x=variable(), y=variable(), c=rng.integers(-2, 4) / 4)

    def value(depth):
        if depth == 0:
            return variable()
        form = rng.choice(forms)
        while depth > 1 and "{b}" not in form and rng.random() < 0.5:
            form = rng.choice(forms)
        parts = {name: value(depth - 1) for name in "ab" if f"{{{name}}}" in form}
        if "{test}" in form:
            parts["test"] = rng.choice(LOGIC).format(p=comparison(), q=comparison())
        c, d = (rng.uniform(0.2, 2, 2) * rng.choice([-1, 1], 2)).round(2)
        return form.format(c=f"({c})", d=f"({d})", **parts)

    return value(depth)


def random_formula(seed, num_variables, depth=3, *, steps=True, is_complex=False):
    """A random callable of NumPy arrays. Its ``text`` says what it computes."""
    text = random_text(seed, num_variables, depth, steps=steps)
    if is_complex:
        text += f" * np.exp(1j * {random_text([seed, 1], num_variables, depth - 1, steps=steps)})"
    names = ", ".join(f"x{k}" for k in range(num_variables))
    function = eval(f"lambda {names}: {text}", {"np": np, "special": special})
    function.text = text
    return function


def untraceable(function):
    """The same function, as quick on arrays, but with no formula, so that it is sampled."""
    return lambda *x: function(*(np.float64(each) for each in x))


class Basket:
    """Correlated assets from a spot of 100 over one year, driven by independent normal variables.

    Each of the methods in ``SPELLINGS`` gives the same prices, by date, asset and point.
    """

    SPELLINGS = ("by_cumsum", "by_cumprod", "by_loop", "by_brownian_motion", "by_one_matrix")

    def __init__(self, assets, dates):
        self.assets, self.dates = assets, dates
        volatilities = np.linspace(0.2, 0.3, assets)
        correlation = 0.4 + 0.6 * np.eye(assets)
        self.covariance = correlation * np.outer(volatilities, volatilities) / dates
        self.factor = np.linalg.cholesky(self.covariance)
        self.drift = (0.03 - volatilities[:, None] ** 2 / 2) / dates
        self.steps = np.arange(1, dates + 1)

    def _shocks(self, z):
        return np.stack(z).reshape(self.dates, self.assets, -1)

    def by_cumsum(self, z):
        return 100 * np.exp(np.cumsum(self.drift + self.factor @ self._shocks(z), axis=0))

    def by_cumprod(self, z):
        return 100 * np.cumprod(np.exp(self.drift + self.factor @ self._shocks(z)), axis=0)

    def by_loop(self, z):
        path = [100]
        for shocks in self._shocks(z):
            path.append(path[-1] * np.exp(self.drift + np.dot(self.factor, shocks)))
        return np.stack(path[1:])

    def by_brownian_motion(self, z):
        motion = self.factor @ np.cumsum(self._shocks(z), axis=0)
        return 100 * np.exp(motion + self.steps[:, None, None] * self.drift)

    def by_one_matrix(self, z):
        covariance = np.kron(np.minimum.outer(self.steps, self.steps), self.covariance)
        motion = self._shocks(list(np.linalg.cholesky(covariance) @ np.array(z)))
        return 100 * np.exp(motion + self.steps[:, None, None] * self.drift)
