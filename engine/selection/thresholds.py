"""The thresholds of the default model, each with its reason.

Numerical tolerances stand with the solvers that they steer.
"""

from ..observations import YEAR

# Hold-outs

# Of the values, in each fold: enough errors to tune on, yet a fit much like the final one.
WITHHELD = 0.15
# Of the values, withheld one by one. Gaps alone say little about the noise.
SINGLES = 0.02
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

# Rasters

# So few have no other dates' gaps to spare, and cannot tell a lasting cloud from land.
FEW_IMAGES = 5
# Of the pixels. With fewer missing, other dates' gaps would withhold too little.
FEWEST_GAPS = 0.03
# Pixels of all dates. In so many, one fold has gaps enough.
ONE_FOLD = 1_000_000
# With more pixels, the mesh field is fitted to a sample of about the second number.
MOST_PIXELS, SAMPLED_PIXELS = 40_000, 20_000
# Nodes times dates, and the limits of the nodes. More would carry only what the fine field and the
# patterns carry for less.
UNKNOWNS_UNDER_DETAIL, NODES_UNDER_DETAIL = 30_000, (200, 400)
# The fine field's a.
FINE_STIFFNESSES = 0.0, 1.0, 4.0
# Its ranges, over the depth of the deep gaps. A shorter one would leave their middle to the mesh
# field, which makes little of the few pixels that shine through a large cloud.
FINE_RANGES = 8.0, 3.0
# The longest range over the shortest. Beyond it, eight neighbours need negative conductances.
MOST_ANISOTROPY = 2.4
# Of each of two folds: the dates, and the pixels of them all, on which the fine field is tuned.
TUNING_DATES, TUNING_PIXELS = 10, 150_000
# EOFs. Twice as many gain under a per cent.
PATTERNS = 40
# The prior variance of a neighbouring date's coefficient, over that of any other date's.
NEIGHBOUR_PRIOR = 10.0
# Per pixel, for regressors of size one. Long series bear the lighter; short ones need the other.
PATTERN_RIDGES = 0.0015, 0.03
SLOPE_RIDGE = 0.003
# A date with this share of its pixels is believed by half about its patterns.
TELLING_SHARE = 0.05
# With about this share of its pixels, a date stops being blank: its level is known.
BLANK_SHARE = 0.003
# The prior's means and standard deviation of the weights of the `Patterns.guesses`.
GUESS_PRIOR = (0.2, 0.2, 0.2, 0.2, 0.2), 0.3
# The variance in a gap is a sum of so many curves, which rise over different depths.
DEPTH_CURVES = 3
# Values, at and beside a pixel, with which its own unrest is believed by half.
UNREST_PRIOR = 15

# Networks of stations

# Dates with values. Fewer give no spectrum, and the mesh field is quick enough for them.
SHORTEST_RECORD = 60
# Between the frequencies of two bands. Narrower bands have too few values for a covariance.
BAND_RATIO = 2.5
# Frequencies in a band, about. So many afford a narrower one.
WIDEST_BAND = 3000
# Of the Matérn fields, over the root of the domain's area: from a trend to a few mesh spacings.
RANGES = 2.0, 0.5, 0.12, 0.04
# The range and the ratio of the axes of those that follow a coast or a ridge, in four directions.
STRETCHED = 0.25, 2.5
# Dates that the distance model is worth, against what the records say of two stations.
DISTANCE_PRIOR = 300
# The weight of the next band's values: stations that share quick changes tend to share slow ones.
POOLING = 0.6
# Dates that the other bands are worth at most, so that long records speak for themselves.
OTHER_BANDS_PRIOR = 800
# Dates at which the lags between stations are believed by half.
LAG_PRIOR = 2000
# The weight of the leave-one-out error's logarithm, against a unit prior about the likeliest fit.
LOO_EVIDENCE = 200
# The share of all dates' maps in choosing how smooth the map of the stations' means is.
SAY_OF_DATES = 0.5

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
# Of the values. With more zeros, what stands in for their logarithm would decide the fit.
FEW_ZEROS = 0.2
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

# Blunders

# The quantile of all contrasts with the neighbours that counts as usual: 2% may be blunders.
USUAL_CONTRAST = 0.98
# The limit, in usual contrasts plus the neighbours' own range. Normal noise never comes near it.
BLUNDER = 4.0
# The limits by which one neighbour alone can vouch for a peak. Two blunders may meet by chance.
LONE_WITNESS = 4.0
# Contrasts. Fewer do not show what is usual.
FEWEST_TO_SCREEN = 20
