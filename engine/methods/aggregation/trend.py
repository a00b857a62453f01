"""The linear trend of monthly means, net of the seasons, and its error from the weather.

Warm and cold spells tilt a fitted line. Their size and persistence are judged from the slowest
waves in the residuals, so a series is reduced to a few sums, however long it is.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ...arrays import Floats
from ...observations import YEAR
from ...selection.scores import Z95
from .periods import MONTH, Month

_MOST_WAVES = 32  # more would narrow an interval by under 4%
_SPELLS = 0.3, 1.0, 2.0, 4.0, 8.0, 16.0  # months in which an anomaly fades by the factor e
_SPELL_PRIOR = 7, 4, 3, 2, 1.4, 1  # a long spell is rarer, as the root of its length
_YEAR_SHARES = 0.0, 0.1, 0.3, 0.6, 0.9  # of the variance, in offsets of whole years
_YEAR_PRIOR = 4, 1, 1, 1, 1
_BLOCK = 50_000  # series


@dataclass(frozen=True, eq=False)
class Trend:
    """Least squares on the time and the twelve calendar months."""

    slope: Floats  # (months,) weights that give the change per year
    waves: Floats  # (K, months) orthonormal weights that see neither a trend nor the seasons
    middles: Floats  # (months,) in months since January 1970

    @classmethod
    def from_months(cls, months: Sequence[Month], step: float) -> Trend | None:
        """None if the data, which are a `step` apart, leave nothing to judge the error by.

        Months that are cut, or merely interpolated, get no weight.
        """
        used = np.array([month.whole and month.observed for month in months])
        middles = np.array([month.start + month.end for month in months]) / 2 / MONTH
        time, seasons = middles[used], np.eye(12)[[month.number % 12 for month in months]][used]
        seasons = seasons[:, seasons.any(axis=0)]
        stride = max(step / MONTH, 1.0)  # months for each date
        count = min(round((len(time) - seasons.shape[1]) / stride) - 1, _MOST_WAVES)
        if count < 1:
            return None
        design = np.column_stack([(time - time.mean()) * MONTH / YEAR, seasons])
        inverse = np.linalg.pinv(design)
        phase = (np.arange(len(time)) + 0.5) / len(time)
        cosines = np.cos(np.pi * np.outer(phase, np.arange(2, count + 2)))
        basis, sizes, _ = np.linalg.svd(cosines - design @ (inverse @ cosines), False)
        weights = np.zeros((1 + np.sum(sizes > 0.1 * sizes[0]), len(months)))
        weights[:, used] = np.vstack([inverse[0], basis.T[: len(weights) - 1]])
        return cls(weights[0], weights[1:], middles)

    def weather_variance(self, amplitudes: Floats) -> Floats:
        """That of the slope, for series whose `waves` have these (K, n) amplitudes.

        Its root is averaged over kinds of weather by their restricted likelihood, and widened as
        Student's distribution asks, so that 1.96 standard errors make a 95% interval.
        """
        count, kinds = len(self.waves), []
        for prior, covariance in self._kinds_of_weather():
            root = np.linalg.cholesky(self.waves @ covariance @ self.waves.T)
            evidence = np.log(prior) - np.log(np.diag(root)).sum()
            kinds.append((np.linalg.inv(root), evidence, self.slope @ covariance @ self.slope))
        whiteners, evidences, variances = map(np.array, zip(*kinds))
        found = []
        for first in range(0, amplitudes.shape[1], _BLOCK):
            some = amplitudes[:, first : first + _BLOCK]
            scales = np.array([np.mean((w @ some) ** 2, axis=0) for w in whiteners]) + 1e-300
            logs = evidences[:, None] - count / 2 * np.log(scales)
            odds = np.exp(logs - logs.max(axis=0))
            found.append(np.sqrt(variances) @ (odds * np.sqrt(scales)) / odds.sum(axis=0))
        return np.asarray((np.concatenate(found) * stdtrit(count, 0.975) / Z95) ** 2)

    def _kinds_of_weather(self) -> Iterator[tuple[float, Floats]]:
        """Prior weights and correlations of the months: fading spells, and warm or cold years."""
        lags = np.abs(self.middles[:, None] - self.middles)
        same_year = self.middles[:, None] // 12 == self.middles // 12
        for spell, of_spell in zip(_SPELLS, _SPELL_PRIOR):
            for share, of_share in zip(_YEAR_SHARES, _YEAR_PRIOR):
                yield of_spell * of_share, (1 - share) * np.exp(-lags / spell) + share * same_year
