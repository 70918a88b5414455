"""The least cost that any scheme can have at given error rates, by counting information.

docs/method.md has the argument. `analysis.measures.formulas.bound_for` says where it applies.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridpool.model.parts import RiskClass


def entropy(p: Any) -> Any:
    """The binary entropy in bits, of a number or an array.

    >>> entropy(np.array([0, 0.5])).tolist()
    [0.0, 1.0]
    """
    from scipy.special import entr, xlog1py

    return (entr(p) - xlog1py(1 - p, -p)) / math.log(2)


@dataclass(frozen=True)
class Bound:
    """A lower bound for schemes of any number of rounds, whose items are independent and whose
    tests depend on a pool's largest load alone. Its methods take numbers or arrays.

    Args:
        levels: The positive loads that a test can tell apart.
        classes: The risk classes, if each item's is known beforehand.
        alpha: The shape α, if each item has a known probability from Beta(α, α q / p).
        ppv: The least share of positive calls that must be right.
        price_of_a_test: That of one test.
        price_of_entry: What an item costs if it is tested at all: one transfer and one round.

    >>> [round(float(Bound(K).efficiency(0.05, 0.02, 0.01)), 3) for K in (1, 30, math.inf)]
    [0.238, 0.048, 0.041]
    """

    levels: float
    classes: Sequence[RiskClass] = (RiskClass(1.0, 1.0),)
    alpha: float | None = None
    ppv: float = 0.0
    price_of_a_test: float = 1.0
    price_of_entry: float = 0.0

    def cost(self, p: Any, epsilon: Any, eta: Any) -> Any:
        """For each item, with rates of at most ε and η."""
        tests = self.price_of_a_test * self.efficiency(p, epsilon, eta)
        return tests + self.price_of_entry * self._share_tested(p, epsilon, eta)

    def _share_tested(self, p: Any, epsilon: Any, eta: Any) -> Any:
        """An untested item's call is a guess: at best negative if it is safe, positive if not."""
        if self.alpha is not None:
            return 0.0
        risks = [one.relative_risk for one in self.classes]
        guessed = epsilon / min(risks) + eta * (1 - p) / np.maximum(1 - p * max(risks), 1e-12)
        return np.maximum(1 - guessed, 0)

    def efficiency(self, p: Any, epsilon: Any, eta: Any) -> Any:
        """The fewest tests per item with rates of at most ε and η. It is 0 if guesses will do."""
        p, epsilon, eta = (np.asarray(value, float) for value in (p, epsilon, eta))
        if self.ppv:
            eta = np.minimum(eta, p * (1 - self.ppv) / ((1 - p) * self.ppv))
        called = p * (1 - epsilon) + (1 - p) * eta
        in_calls = entropy(called) - p * entropy(epsilon) - (1 - p) * entropy(eta)
        needed = in_calls - (entropy(p) - self._entropy_given_the_risk(p))
        return np.where(epsilon + eta < 1, np.maximum(needed, 0) / self._bits_in_a_test(p), 0.0)

    def _entropy_given_the_risk(self, p: Any) -> Any:
        from scipy.special import digamma

        if self.alpha is None:
            return sum(one.share * entropy(p * one.relative_risk) for one in self.classes)
        a, b = self.alpha, self.alpha * (1 - p) / p
        return (digamma(a + b + 1) - p * digamma(a + 1) - (1 - p) * digamma(b + 1)) / math.log(2)

    def _bits_in_a_test(self, p: Any) -> Any:
        """At best it names the strongest positive, which says most in the safest class."""
        by_levels = math.log2(self.levels + 1)
        if self.alpha is not None:  # no item is the safest
            return by_levels
        safest = p * min(one.relative_risk for one in self.classes)
        return np.minimum(by_levels, entropy(safest) / safest)
