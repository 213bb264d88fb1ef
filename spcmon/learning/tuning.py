"""The tuned numbers of learning, and where each came from.

Those marked "recorded" were chosen by trial on the healthy tags of benchmarks/recorded.py, whose --leave-out
repeats the choice of the margins without one data set at a time. Those marked "simulated" were checked on the
processes of benchmarks/processes.py. The rest are round numbers, set by judgement.

Limits are stored with each normal, so changing a number here breaks no snapshot. PLAIN is the exception: it is
used when a snapshot is reproduced, and changing it takes a new METHOD_VERSION.
"""

# A limit lies this many times as far out as the tag has been. The factor grows with the budget and shrinks
# with the history, as a normal law's extremes do, within these bounds. Recorded.
LEAST_MARGIN, MOST_MARGIN = 2.0, 3.0
# A peak this many times beyond the limit that the other peaks give is a one-off, and is not learned. Recorded.
ONE_OFF = 1.5
# Excursions in the history are learned once there are this many alike. Those that raised an alert take more,
# since a real fault may come back, and people can say so if it is none.
RECURRING, RECURRING_ALERTS = 3, 6
# Where the window's test leads, the history need only confirm it, by this much over its extreme. Simulated:
# benchmarks/keenness.py shows that it costs independent readings no power.
CONFIRMING_MARGIN = 1.1
CONFIRMING_MARGIN_OF_STEPS = 1.25
# Limits get this share of a check's alpha on each side of each measure, about a tenth of it in all.
ALPHA_SHARE = 0.005
# What a person has called normal is given this much room, since its like is never quite the same.
TAUGHT_MARGIN = 1.5

# The least that counts as unusual on a tag that wanders. A steady tag gets STEADY_FLOOR of each. Recorded.
LEVEL_FLOOR = 3.0  # long-run sds, as on a Shewhart chart
NOISE_FLOOR = 1.2  # times the usual noise
ROUGHNESS_FLOOR = 0.2
ACTIVITY_FLOOR = 0.5
FLATNESS_FLOOR = 0.06
SKEWNESS_FLOOR = 1.0
# On a historian's straight lines, noise is only rounding and the sd only slope. They count from these shares
# of the mean slope and of the long-run sd.
NOISE_PER_SLOPE = 0.5
SD_PER_LONG_RUN = 0.1
STEP_FLOOR = 1.0  # long-run sds
STEADY_FLOOR = 1 / 3
# The floor for the distance from the older half of the history, where a tag with a trend lies. Recorded.
HELD_BACK_FLOOR = 1.5
# A steady tag that stays this many sds off for a whole sunset has drifted, whatever its excursions, unless it
# is this share of the way to a level at which it has stayed before.
HELD_FLOOR, HELD_BEFORE = 1.5, 0.6
# A level that swings over the same range in both halves of its history, and never this many sds out, has
# light tails. Its limits take this share of the normal score. Simulated: a sine's peak is 1.35 such sds.
SWINGING_PEAK, SWINGING_SCORE = 1.8, 0.75

# An aspect's wander goes from 0 to 1 as its measure's sd over sunsets goes from the first number, which is
# twice that of 300 independent normal readings, to that plus the second. Simulated: AR(1) 0.9 stays steady.
LEVEL_WANDER = 0.12, 0.38  # in sds within a sunset
SPREAD_WANDER = 0.11, 0.15  # as a share of the usual spread
# Shape wanders where sluggish readings move in fits and starts, which no autoregression describes: as the noise
# of their blocks varies, or the flatness of their moves falls short of a normal law's. Recorded.
NOISE_VARIATION = 0.33, 0.2  # as a share of the usual noise
FLATNESS_SHORTFALL = 0.1, 0.12
# Readings rougher than this are close to independent, and the window's tests hold whatever their law.
ROUGH = 0.75
PLAIN = 0.2  # up to here, the test of shape needs no confirming. Simulated: autoregressions stay under it.
WANDERS = 0.7  # from here on, a tag's alerts may settle by themselves
# What is assumed of autocorrelated readings up to the first count, and ever less up to the second. Chosen on
# the fault-free Tennessee Eastman runs at a window of 160, and short of WANDERS.
UNSEEN_WANDER, TOO_FEW_TO_TELL = 0.65, (200, 330)
# So many lasting moves, up and down, show a tag to wander although it began steady. A fault that comes and
# goes twice makes four.
MANY_MOVES = 5
# So does aimless wander, once the history is this many times as long as its steady start.
OUTWEIGHED = 6

# Blocks this many robust sds from the rest are an outage or the like, unless they recur.
OUTLYING = 8.0
# A rest that takes up this share of the history is a habit, even if there is only one.
LONG_REST_SHARE = 0.25
# A tag that spends this share of its time at its lowest or highest value rests there by nature.
RESTING_SHARE = 0.3
# It is never stuck there if that is most of the time, or has not happened often enough to be a routine, as
# the nights of a solar panel are. Otherwise it takes so many times its longest rest, and so many readings.
MOSTLY_RESTING, ROUTINE_RESTS = 0.7, 20
BOUND_MARGIN, SHORTEST_AT_BOUND = 5, 300
SHORTEST_STUCK = 30
STUCK_MARGIN = 2.0  # times the longest rest. Recorded.

# Curves from a short history err alike in every window, which no one window's test can see. Until the history is
# long enough, those tests get this share of their alpha. Simulated: a weekly cycle in daily readings.
ALPHA_ON_YOUNG_CURVES = 0.1
# From this many windows of history on, the limits are said to back the budget.
ENOUGH_WINDOWS = 10
