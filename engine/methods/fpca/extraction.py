"""The mean, and then one component after another."""

from __future__ import annotations

import numpy as np

from ...feedback import portion, warn
from ...solve.system import ROUGH
from .axes import is_exhausted
from .factors import Factors
from .smoothness import CrossValidation

_ROUGH_ROUNDS = 4
_SETTLED, _MOST_ROUNDS = 3e-3, 200


def nested_fits(
    factors: Factors, validation: CrossValidation, least: int, most: int
) -> list[Factors]:
    """Rough fits of the mean with no component, with one, and so on. Each starts the next."""
    fits = []
    for k in range(most + 1):
        with portion(k / (most + 1), (k + 1) / (most + 1)):
            scores = factors.next_scores()
            factors = factors.extended(scores, validation.first_choice(factors.residuals(), scores))
            factors.settle(ROUGH, _ROUGH_ROUNDS)
            if k == 1:  # the mean was tuned with all variation as noise, and so is too smooth
                factors.smooth(0, validation.second_choice(factors, 0).theta)
                factors.settle(ROUGH / 3, _MOST_ROUNDS)
        fits.append(factors)
        if k >= least and is_exhausted(factors):
            break
    return fits


def refine(factors: Factors, validation: CrossValidation) -> None:
    """Tune each factor in the company of the others, and fit them all together."""
    gains = np.ones(len(factors))
    for k in range(len(factors)):
        with portion(k / (len(factors) + 1), (k + 1) / (len(factors) + 1)):
            choice = validation.second_choice(factors, k)
            factors.smooth(k, choice.theta)
            gains[k] = choice.gain
    if not factors.settle(_SETTLED, _MOST_ROUNDS):
        warn("The last components are uncertain, for others fit as well. Ask for fewer.")
    factors.amplify(gains)
