"""Which runs a prediction makes, and how it weighs them. Never change these."""

RATES = 48  # the speciation rates that are tried with each set of the other values
PILOT_STRIDE = 6  # the pilot run has one in so many of them
RUNS = 700  # the runs of a prediction without a budget
WORK = 60.0  # the seconds of one core that such a prediction may spend
WIDE_BAND = 1.6  # runs whose richness is within this factor of the census's are used to check the method
NEAR_BAND = 1.25  # runs within this factor also sample the targets
NEAREST_SHARE = 0.5  # a part of the census is checked with this share of the runs, those most like it in richness
PARTS = 16  # how many parts of the census are checked

# The most individuals that are traced. A larger target is thinned.
MOST_IN_ALL_TARGETS = 60_000  # in all the targets that were asked for, together
MOST_IN_TARGET = 30_000  # in one of them
MOST_IN_CURVE_POINT = 3000  # in an area that is only a point of the curve

CURVE_POINTS = 4  # the points of the curve between the census and the largest target

# Shen and He's estimator takes new plots to be like the old ones, and so counts only for a target that is
LIKE_IN_SPREAD = 2.5  # at most so many times as wide as the census,
LIKE_IN_SHARE = 0.75  # and holds so much of it
