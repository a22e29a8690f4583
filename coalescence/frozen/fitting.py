"""Which runs a fit makes, and how it weighs them. Never change these."""

# The design
RATES_PER_DECADE = 4  # one trial serves so many speciation rates for each factor of ten in their range,
FEWEST_RATES = 8  # but no fewer than this in all,
MOST_FITTED_RATES = 48  # and no more than this
FIRST_RUNS = 24  # the size of the first round, which shows what a trial costs
FEWEST_HITS = 12  # the fewest runs near the observed richness that a conclusion may rest on
MOST_RUNS = 600  # the most runs of a fit without a budget
DEFAULT_WORK = 400.0  # the seconds of one core that such a fit may spend

# A run's work, in seconds of a typical core
SECONDS_PER_TRIAL = 0.1  # to set a trial up
SECONDS_PER_STEP = 1e-3  # to start each step of its tracing
LONGEST_STEP = 0.12  # the most that one step's events are charged
SECONDS_PER_LEAPER = 3.5e-3  # to leap one lineage while time grows by a factor of e
MERGING_MARGIN = 1.2  # lineages are allowed to merge this many times as fast as they have been

# With the multiscale algorithm
SCREENED_RATES = 96  # the speciation rates that one trial serves
PILOT_STRIDE = 8  # its pilot run has one in so many of them
PILOT_MARGIN = 2.0  # a rate gets a run if the pilot misses the band by fewer square roots of the richness
SCREENED_RUNS = 2000  # the runs of a fit without a budget
SECONDS_PER_COARSE_RUN = 5e-3  # the work of a run is this,
SECONDS_PER_COARSE_INDIVIDUAL = 1e-6  # and this for each sampled individual

# The posterior
FOLDS = 10  # the parts into which cross-validation divides the runs
PENALTIES = (1e-4, 1e-3, 1e-2, 1e-1, 1.0, 10.0)  # those that the ridge regression tries, for each row
NEAREST_SHARE = 0.3  # the share of the rows that are kept, for being nearest to the census
NEAREST_RUNS = 60  # the fewest runs that those rows are from
COMPROMISE_RUNS = 8  # the nearest runs that stand for the posterior, if the census is unlike them all

# The statistics
POINTS_PER_CURVE = 4  # the most statistics that are taken from one curve

# The emulator, from edition 4 on
HIGHEST_DEGREE = 4  # the richness has a polynomial of up to this degree, and the other statistics one lower
RUNS_PER_TERM = 3  # the runs that each term of a polynomial needs
MISFITS = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0)  # the model's error in a statistic, in units of its scatter
MISFIT_PRIOR = (0.65, 0.05, 0.05, 0.05, 0.05, 0.05, 0.05, 0.05)  # the prior chance of each of those errors
ROBUST_GROUPS = "richness", "uniques"  # the statistics that a fit falls back on, if it cannot match them all
TAIL_FREEDOM = 10  # the degrees of freedom of Student's t, in the likelihood
# The other statistics scatter unevenly over the ranges, and at full weight they gave intervals that were too narrow.
WEIGHT_OF_OTHERS = 0.65
STARTING_POINTS = 2**15  # the points at which the likelihood is tried, to start the chains
POSTERIOR_DRAWS = 2000  # the chains, each of which gives one draw
SWEEPS = 120  # the steps that each chain tries

# Calibrating one key on a richness
MOST_SEARCHING_RUNS = 8  # the most runs that look for the value
SETTLING_RUNS = 4  # the fewest that then narrow it down
LONGEST_STRIDE = 2.0  # the factors of ten by which the speciation rate may fall from one run to the next
CLOSE = 0.1  # a gap in the log of the richness that always counts as small


def is_calibration(keys: int, *, has_census: bool) -> bool:
    """Whether a fit of so many keys is a calibration, which only has to match a richness."""
    return keys == 1 and not has_census
