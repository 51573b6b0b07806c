"""How many scenarios the scenario approach needs, and what a given number guarantees."""

import bisect
import math

from scipy.special import betainc, betaincinv


def binomial_bound(risk: float, beta: float, variables: int) -> int:
    """The least N with P(Binomial(N, risk) < variables) <= beta (Campi and Garatti, 2008)."""
    counts = range(variables, logarithmic_bound(risk, beta, variables) + 1)
    return counts[
        bisect.bisect_left(
            counts, True, key=lambda count: betainc(count - variables + 1, variables, 1 - risk) <= beta
        )
    ]


def logarithmic_bound(risk: float, beta: float, variables: int) -> int:
    """Vrakopoulou et al., 2013, equation 11."""
    return math.ceil(2 / risk * (math.log(1 / beta) + variables))


def guaranteed_risk(scenarios: int, beta: float, variables: int) -> float:
    """The binomial bound, solved for the risk."""
    if scenarios < variables:
        return 1.0
    return 1 - float(betaincinv(scenarios - variables + 1, variables, beta))
