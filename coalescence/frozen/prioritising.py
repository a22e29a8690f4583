"""Which runs `prioritise` makes, and how it searches. Never change these."""

DEFAULT_GENERATIONS = 100  # the horizon, unless the config gives one
TRACED_INDIVIDUALS = 60_000_000  # the search sees as many communities as have so many individuals in all,
FEWEST_COMMUNITIES = 8  # but no fewer than this,
MOST_COMMUNITIES = 64  # and no more than this
DRAWS = 8  # the sets of values that are drawn from `parameters` and `[uncertain]`, and shared among them

# The stand-in
MOST_OTHER_NODES = 5000  # the most nodes for the habitat that is in no unit
JUMPS_IN_ALL = 4_000_000  # the flows between nodes are measured from so many jumps in all,
FEWEST_JUMPS = 100  # but no fewer than this for each node,
MOST_JUMPS = 4000  # and no more than this
FIRST_STEP = 0.5  # the first step of time, in generations
STEP_GROWTH = 2.0  # the factor from the length of one step to that of the next
LEAST_SHARE = 1e-3  # the share of its individuals that an emptied node keeps
LARGEST_HAZARD = 30.0  # a species with this hazard in one node is sure to survive

# The search
PEELING = 0.12  # the share of the cost that is dropped before the stand-in is worked out again
SWAPPING_WORK = 3e8  # about how many entries all swaps together may look at
MOST_SWAPS = 600  # the most swaps that are tried
FEWEST_TO_JUDGE = 20  # it takes so many units to tell their luck from their worth
