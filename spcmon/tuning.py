"""The constants of the window tests and of the jump detector that are a matter of choice, by origin.

Those of method 1 are part of every snapshot that it wrote. To change one, add a constant beside it, raise
METHOD_VERSION, and branch on the method where it is used.
"""

import math

# ---- Derived. `benchmarks/tuning.py derived` computes them again.

# The L2 distance by which a normal density moves, for each sd of a small shift and each unit of a small
# log ratio of spreads. They rank findings of different kinds.
L2_PER_SD = 0.38
L2_PER_LOG_RATIO = 0.46
# The log ratio of spreads that is as easy to detect as a shift of one sd, by Fisher information.
LOG_RATIO_PER_SD = 1 / math.sqrt(2)

# ---- Chosen by simulation, for power at a false-alarm rate that holds.
# `benchmarks/tuning.py NAME` tabulates both for the chosen value and for its neighbours.

# Shares of alpha. Shape is the hardest to see, so it gets most.
FINDING_SHARES = {"shape": 0.75, "level": 0.16, "spread": 0.09}
# Within level or spread: for the split, the best step, a ramp, and the split judged by the onset alone.
CONTRAST_SHARES = (0.55, 0.25, 0.1, 0.1)
# When all four contrasts are tested they overlap so much that their shares can add up to this.
CONTRAST_OVERLAP = 1.5
# Within shape, for the fine view.
FINE_SHARE = 0.12

# A brief check is made again in full if its distance is more than this share of its threshold (method 2).
# `benchmarks/brief.py` shows what the full check makes of those that stand.
BRIEF_SHARE = 0.6
# A window is steady, and may be checked briefly whatever its history, if no single step scores this share of the
# check's normal deviate, and its blocks differ by no more than this beyond chance, in variances of the noise. A
# full check asks for more than 1, and for 25 before it looks for several steps. The same benchmark tries both.
STEADY_SHARE, STEADY_EXCESS = 0.95, 20.0

# Widths of the normal kernels, in sds, that smooth the symmetric and the antisymmetric part of a density
# in the weighted distance; then the weight of the antisymmetric part, and of the lightly smoothed whole.
BROAD_WIDTHS = (0.55, 0.7)
SKEW_WEIGHT, DETAIL_WEIGHT = 1.1, 0.02
# The fine view keeps the detail that lies between kernels of these widths.
FINE_WIDTHS = (0.35, 0.7)
# Where volatility clusters, blocks are as long as for a series with this correlation between neighbours.
VOLATILITY_PERSISTENCE = 0.75
# The normal score at which volatility counts as clustered, and at which it still does once a step in the
# size of the errors is taken out (method 2).
CLUSTERING_SCORES = (3.0, 2.0)

# The family of low-frequency spectra: corner frequencies in half-cycles a window, and heights over the
# white noise. White noise alone has the prior weight WHITE_PRIOR.
SPECTRUM_CORNERS = (0.3, 1, 2, 4, 7, 12, 20, 35, 60, 100)
SPECTRUM_HEIGHTS = (1.5, 3, 6, 12, 25, 60, 200, 1e3, 1e4, 1e6)
WHITE_PRIOR = 0.6
# Wander that is fainter than the white noise at this frequency looks just like a change, and counts as one.
VISIBLE_FREQUENCY = 15
# Spectra that fit worse than the best by this much log-likelihood fade out quickly (Occam's window).
# Otherwise the remotest of them would set a floor under every p-value, however plain the change.
OCCAM_WINDOW = 5.5
# The onset alone shows less of the wander, so the variance that it implies is multiplied by this.
ONSET_MARGIN = 1.5

# The wander against which several steps are tested, and a staircase (method 2). First its largest
# autoregressive coefficient, from one reading to the next for level and one block of four for spread.
# Then what the likelihood ratio is divided by, since fitted steps also soak up some of that wander.
STEPS_NULL = {"level": (1.0, 1.3), "spread": (1.0, 1.0)}
STAIRCASE_NULL = {"level": (1.0, 1.1), "spread": (0.9, 1.0)}
# Steps that turn back more often than this are the process's habit, as with on-off control. A window
# may have two turns and one more for each 100 readings, up to this many (method 2).
MOST_REVERSALS = 7

# ---- Set by judgement: round figures that say what counts as a spike, a step or a rest.

# Scores for level and spread, and errors for shape, are winsorised at this many sds. That bounds what
# one reading can prove.
SCORE_LIMIT, SHAPE_LIMIT = 4.0, 6.0
# The statistic of shape that `min_effect` takes as equal to a shift of one sd. The same change measures
# about twice as much in the paper's distance as in the weighted one.
DISTANCE_PER_SD = {"weighted": 0.12, "paper": 0.25}
# The width of the kernel behind shape's effect, in sds.
EFFECT_WIDTH = 0.25
# A change with a p-value under this is located and taken out, even if it is short of a drift.
EVIDENT = 0.02
# In variances of the noise: what a step must explain to be taken out untested, and to be beyond doubt;
# and what a step pays, against a ramp, for having been free to choose its place.
GLARING_GAIN, CERTAIN_GAIN, PRICE_OF_PLACE = 20.0, 25.0, 4.0
# In variances of the noise, how much better than the split a ramp or another step must fit to replace it.
RAMP_LEAD, STEP_LEAD = 2.0, 1.0
# What a term of the mean, and of the scale, must explain in variances of the noise.
MEAN_TERM_PRICE, SCALE_TERM_PRICE = 3.0, 5.0
# Innovations get tests of their own if they have less than this share of the errors' variance.
STRONG_AUTOREGRESSION = 0.88
# Below this correlation between neighbours, errors are resampled one by one.
LEAST_PERSISTENCE = 0.15
# The most steps that a window is cut into, and the standard errors by which each must stand out (method 2).
MOST_STEPS, LEAST_STEP_SCORE = 30, 3.5
# A step under this share of the largest is taken out, but not reported (method 2).
SLIGHT_STEP = 0.15
# Several steps of spread count if the largest sd is this many times the smallest (method 2).
LEAST_SPREAD_RATIO = 2.0
# A run of one value is a rest, and not a hold, if it is this many times as long as is usual (method 2).
REST_FACTOR = 8
# The share of a monitor's false alerts that goes to jumps.
JUMP_SHARE = 0.15

# ---- Jumps: chosen on simulated steps and spikes. `benchmarks/jumps.py` measures the rate and the delay.

# In sds: a reading that has moved, the typical reading of a jump, and its distance from the local level.
JUMP_MOVED, JUMP_LARGE, JUMP_ABRUPT = 2.0, 2.4, 1.5
# Spikes may be this common, and still not line up into a jump more often than the rate allows.
SPIKE_SHARE = 0.05
# The runs of different lengths from one start count as about this many independent tests.
JUMP_LOOKS = 3
# An error in the autoregression biases all predictions of a run alike, and so counts this many times.
COEFFICIENT_DOUBT = 5
# Before they are seen, the odds that the readings about a step are noisier than the past; and how
# many of those before the step bear on that.
SWELL_ODDS, SWELL_SPAN = 0.001, 12
# Where volatility clusters it also changes among those readings, so they count for less.
CLUSTERED_TRUST = 0.7
# Through a sluggish sensor, this share of a step is still to come after each reading. Such steps get
# a small share of the false alarms.
SLUGGISH, SLUGGISH_SHARE = 0.65, 0.1
# The degrees of freedom of the Student laws that prediction errors may follow, and their prior weights.
STUDENT_DEGREES = (1000.0, 30.0, 15.0, 9.0, 6.0, 4.0, 3.0, 2.0)
STUDENT_PRIOR = (0.86, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02)
