"""Which runs a fit makes, and how it weighs them. Never change these."""

# The design
RATES_PER_DECADE = 4  # speciation rates that one run serves
FEWEST_RATES = 8
MOST_FITTED_RATES = 48
FIRST_RUNS = 24
FEWEST_HITS = 12
MOST_RUNS = 600
DEFAULT_WORK = 400.0  # seconds of one core, for a fit without a budget

# A run's work, in seconds of a typical core
SECONDS_PER_TRIAL = 0.1
SECONDS_PER_STEP = 1e-3
LONGEST_STEP = 0.12
SECONDS_PER_LEAPER = 3.5e-3  # for each lineage, while time grows by a factor of e
MERGING_MARGIN = 1.2  # on the speed at which lineages have been merging

# With the multiscale algorithm
SCREENED_RATES = 96
PILOT_STRIDE = 8  # the pilot run has every so many of them
PILOT_MARGIN = 2.0  # roots of the richness, by which its count may miss the band, and the rate still get a run
SCREENED_RUNS = 2000  # without a budget
SECONDS_PER_COARSE_RUN = 5e-3
SECONDS_PER_COARSE_INDIVIDUAL = 1e-6

# The posterior
FOLDS = 10  # of the cross-validation
PENALTIES = (1e-4, 1e-3, 1e-2, 1e-1, 1.0, 10.0)  # of the ridge regression, for each row
NEAREST_SHARE = 0.3  # of the rows, which are kept
NEAREST_RUNS = 60  # the fewest runs that those are from
COMPROMISE_RUNS = 8

# The statistics
POINTS_PER_CURVE = 4  # at most

# The emulator, from edition 4 on
HIGHEST_DEGREE = 4  # of the polynomial for the richness. That for the other statistics is one lower.
RUNS_PER_TERM = 3
MISFITS = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0)  # the model's error in a statistic, in units of its scatter
MISFIT_PRIOR = (0.65, 0.05, 0.05, 0.05, 0.05, 0.05, 0.05, 0.05)
ROBUST_GROUPS = "richness", "uniques"  # the statistics that a fit falls back on, if it cannot match them all
TAIL_FREEDOM = 10  # of Student's t
# The other statistics scatter unevenly over the ranges, and at full weight they gave intervals that were too narrow.
WEIGHT_OF_OTHERS = 0.65
STARTING_POINTS = 2**15
POSTERIOR_DRAWS = 2000
SWEEPS = 120

# Calibrating one key on a richness
MOST_SEARCHING_RUNS = 8
SETTLING_RUNS = 4
LONGEST_STRIDE = 2.0  # decades, by which the speciation rate may fall from one run to the next
CLOSE = 0.1  # in the log of the richness


def is_calibration(keys: int, *, has_census: bool) -> bool:
    """Whether a fit of so many keys is a calibration, which only has to match a richness."""
    return keys == 1 and not has_census
