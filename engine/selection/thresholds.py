"""The thresholds of the default model, each with its reason.

Numerical tolerances stand with the solvers that they steer.
"""

from ..observations import YEAR

# Hold-outs

# Of the values, in each fold: enough errors to tune on, yet a fit much like the final one.
WITHHELD = 0.15
# Of the stations, withheld whole. Only they show how good the maps between stations are.
WITHHELD_STATIONS = 0.04
# With fewer stations, one less is another network.
FEWEST_STATIONS = 10
# More sites than this are pixels, which never fail one at a time and need no dense matrix.
LARGEST_NETWORK = 500
# Values for each cell of sites by dates. With fewer, the sensor moves, and has no gaps to copy.
TABLE_FILL = 0.1
# Values for each site. With fewer, what is the site's own cannot be told from noise.
VISITS = 3

# Tuning

# The prior's standard deviation of log θ. It keeps a few stations or gaps from deciding.
THETA_PRIOR_SD = 2.5
# The prior's mean and standard deviation of the factor by which a part is shrunk.
SHRINKAGE_PRIOR = 0.6, 0.6
# Errors in one gap are alike: n withheld values count as n to this power.
INDEPENDENCE = 0.65
# A smaller gain in squared error is within the chance of a hold-out, and buys nothing.
CLEAR_GAIN = 0.015
# A smaller shrinkage factor is reported as a part that is left out.
NEGLIGIBLE = 0.1
# Knots. A cubic spline on fewer cannot follow a season.
FEWEST_KNOTS = 6
# A penalty on curvature in time, per weight of data, above which there are knots to spare.
SLOW_FIELD = 0.02

# Site effects

# Name, length in days, and the repeats that tell a cycle from an episode.
CYCLES = ("daily cycle", 1.0, 5), ("weekly cycle", 7.0, 8), ("yearly cycle", YEAR, 2.5)
# Of each cycle: two give a morning and an evening peak.
HARMONICS = 2
# A site with so many values is believed by half.
HALF_RELIABLE = 2.0
# Knots. With fewer, neither a loading on the common level nor an AR(1) can be estimated.
SHORTEST_SERIES = 20
# κ² times the area: the correlation of site effects fades over about half of the domain.
MATERN_DECAY = 20.0
# Knots in which a station's AR(1) fades by the factor e: a spell of weeks in daily data.
AR1_MEMORY = 40.0

# Calibration

# Withheld values. More would move a 95% interval by under 2%.
ENOUGH_TO_CALIBRATE = 2500
# With fewer errors, under two lie beyond a 95% interval, so it may only be widened.
FEWEST_TO_NARROW = 40
# Of Student's distribution, whose tails keep a few wild errors from deciding.
TAIL_FREEDOM = 8
# The prior's standard deviations of the log factors: of each apart, and of all together.
FACTOR_PRIOR_SD = 0.7, 3.0

# Scatter

# With fewer withheld values, all errors are taken for alike and normal.
FEWEST_FOR_SCATTER = 200
# The prior's standard deviation of a power of the level or the roughness: 1 is proportion.
SLOPE_PRIOR_SD = 0.5
# Likewise of what one side adds to it. Only the few errors in a tail bear on that.
STRETCH_PRIOR_SD = 0.2
# Likewise for the log odds of a wet day. It only keeps them finite.
ODDS_PRIOR_SD = 3.0
# The variance of a 95% interval's skew, (high + low) / (high - low), times the independent errors.
LOPSIDED_BY_CHANCE = 2.0
# Over the independent errors: the share by which new errors exceed those that were fitted.
OPTIMISM = 5.0
# The share and the number of equal values from which an extreme must be a limit, as on dry days.
PILE = 0.05, 5
# Of the mean height above the lowest value. Even an estimate at the very bottom can be wrong.
LOWEST_LEVEL = 0.05
# The sites that a value is compared with: one ring of pixels.
NEIGHBOURS = 8
# Values, as many as which the surrounding dates or places count in a roughness.
ROUGHNESS_PRIOR = 3.0
# Dates over which weather lasts, as the standard deviation of a bell curve.
ROUGHNESS_SPELL = 2.0
# Of the usual roughness. A date on which all sites agree is no proof of the places between them.
CALMEST = 0.03
