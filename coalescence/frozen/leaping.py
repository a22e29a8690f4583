"""When the leaping algorithm changes stage, how long its spans are, and how it draws a leap. Never change these."""

# Stages
FEW_LINEAGES = 8  # so few are left to the classical algorithm, where none can leap
MOST_LEAPING_LINEAGES = 1 << 17  # with more lineages, the first stage goes on
MOST_CLUSTERED = 0.2  # leaping pays if no more than this share of the lineages are too close to leap
LIKELIEST_SPECIATION = 0.05  # with a higher speciation rate, nothing leaps
FIRST_REVIEW = 8.0  # the events for each lineage before the first stage is reviewed
INDIVIDUALS_PER_EVENT = 2000  # a large sample waits longer: one event for each so many individuals
REVIEW_GROWTH = 1.25  # the factor from the time of one review to that of the next

# Spans
LEAST_WORK = 100  # if a top span took less work for each lineage, the next is longer
MOST_WORK = 800  # if it took more than this, the next is shorter
MOST_SPECIATIONS = 0.25  # the most speciations that a lineage may expect in a top span
LEVEL_NEAR_MAP = 16  # the highest level of a top span, unless all lineages are clear of the map for longer
LEVEL_IN_MAP = 4  # the highest level of a top span in which all lineages take plain steps

# A leap's parts
TICK = 16  # the events in a tick. A span of level k has 2^k ticks.
LONG_JUMPS = 0.2  # the most long jumps that a span of any level may expect
WIDE_VARIANCE = 4.0  # from this variance up, rounding a jump only adds a uniform error
FEWEST_UNIFORM = 128  # it takes so many uniform jumps for their sum to pass for a mixture of normal ones
LARGEST_TABLED_CUTOFF = 300  # a uniform jump with a longer cutoff is described by formulas

# Levels
MISSED = 2.0**-40  # the largest chance that a leap misses a meeting
DISTORTION = 3e-7  # the most, in total variation, that each of a leap's two parts may be off by
FEW_POINTS = 16  # safe distances are worked out for two points, for this many,
MOST_POINTS = 1 << 19  # and for this many
LONGEST_SAFE_DISTANCE = 2.0**30  # in cells. It must stay well short of half the torus.
TOP_LEVEL = 52  # the most levels that are built
LEAP_FAR_SHARE = 0.02  # the share of jumps that their table leaves out, so that it fits the processor's cache
SLIGHT_KURTOSIS = 1e-6  # an excess kurtosis that is too slight to correct
STRONGEST_KURTOSIS = 0.01  # the largest excess kurtosis that is corrected

# Distributions of variances
NEGLIGIBLE = 1e-13  # a bin with less weight is dropped

# Clusters
ALL_PAIRS = 48  # up to so many points, all pairs are compared, and no grid is needed

# The ground round a map
UNEVEN = 1e-7  # the most that a map may change the weight of a leaping lineage's parents by
STRAY = 2.0**-70  # the chance that a thin-tailed jump from the map passes its margin

# The torus
FORGOTTEN = 45  # lineages are well mixed once the slowest wave has faded by e to this power
