"""The tuned numbers for units, and where each came from.

Those marked "recorded" were chosen by trial on the three sets of benchmarks/units.py, with their labels in view.
Its simulated units check that they keep the budget. The rest are round numbers, set by judgement.

Limits are stored with each unit's normal. WIDTHS, STEP_WIDTHS, CONTEXT, SPIKE_ROWS and WILD are also used when a
snapshot is reproduced, so changing them takes a new METHOD_VERSION.
"""

# Each measure is averaged over these many readings: for a gross fault, a plain one and a faint one.
WIDTHS = (8, 32, 128)
# A step is the mean of so many readings against that of the CONTEXT before them. Recorded.
STEP_WIDTHS, CONTEXT = (12, 32), 96
# No reading counts for more than a limit's worth in this many. One odd value spoils three residuals, and for noise one
# more. One that is so many sds from those before it is left out.
SPIKE_ROWS, WILD = 4.5, 20.0

# A tag trends if this share of its variance lies between the tenths of the history.
TRENDING = 0.5
# Its relation to the others holds if less than this share of what they leave does. Recorded.
RELATION_HOLDS = 0.15
# A measure wanders if its tenths vary this many times as much as its short runs imply, and by this many sds
# more. It may then go this many times as far again. Recorded.
WANDER_RATIO, LEAST_WANDER, WANDER_REACH = 2.0, 0.16, 16.0
# Between these shares of tags that trend or wander, the history goes from having shown the whole unit to not.
RESTLESS = (0.1, 0.25)
# The least that counts on such a unit: in sds for a shift from the past and from the other tags, and as
# a share of the usual for noise. Recorded.
RESTLESS_FLOORS = {"shift": 2.5, "offset": 3.0, "noise": 0.75, "size": 0.0}
# On any unit, for each sd of `min_effect`. Recorded.
FLOORS = {"shift": 1.0, "offset": 4.0, "noise": 0.9, "size": 0.8}

# A limit lies at least this many times as far out as the measure has been, and more for a long budget.
MARGIN = 1.3
# How many independent means a stretch of readings is worth, for each width that it holds. Recorded.
FREEDOM, FREEDOM_OF_STEPS = 1.5, 1.1
# Student's t may widen a limit by this factor at most.
MOST_STUDENT = 2.5
# A trending tag that follows no other is watched for steps this many times beyond the limit. Recorded.
LOOSE_STEP = 4.0

# An alert ends when its measures have been under this share of their limits for so many readings. Recorded.
RELEASE, QUIET_RUN = 0.8, 6
# A width can end it without the longer ones, if it was beyond a limit in this share of its readings. Recorded.
SHOWN_SHARES = (0.9, 0.5, 0.0)
# An upset is gross if the shortest width goes so far beyond its limit: just short of the cap that SPIKE_ROWS sets.
GROSS = 1.4
# An alert that has been open for a window gets company if the score grows by this factor at once.
FAR_WORSE = 5.0
