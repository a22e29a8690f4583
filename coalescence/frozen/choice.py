"""The estimates by which `auto` chooses an algorithm. Never change these."""

# Edition 2. Costs are in nanoseconds on two cores
EVENT_ON_PLANE = 3.5  # an event of the Independent algorithm on the plane
EVENT_ON_MAP = 8.0  # the same on a map
EVENT_ALONE = 100.0  # the same with only a lineage or two left
SERIAL_MOVE = 70.0  # a move in skipping, one event at a time
WINDOW_MOVE = 9.0  # a move in skipping's windows
COUNTED_COALESCENCE = 18.0  # a coalescence in skipping, on counts
LISTING = 20  # listing one sampled individual, for the Independent algorithm
FEW_EVENTS = 60_000  # with fewer events in all, the classical algorithm is taken
WORTH_LEAPING = 1_000_000  # with fewer events in all, leaping is not taken
LEAPING_GAIN = 3.0  # how many times as fast leaping must be, since it leaves events out

# The amount of work
BEFORE_LEAPS = 3000  # the events that each lineage has before leaping starts
PER_DOUBLING = 2500  # each doubling of time then costs as much as so many events for each lineage
TOO_MANY_TO_LIST = 2_000_000_000  # a sample of so many individuals is too large to list one by one
FEWEST_TO_COUNT = 20  # it takes so many individuals in a cell for their count to be far smaller than their list
LAST_LINEAGE_EVENTS = 1e7  # the most events that skipping gives its last lineage
AT_FIRST_PER_TRACED = 20  # the moving individuals of a landscape, for each lineage that is left when windows start

# Edition 1. Costs are in events of the Independent algorithm on two threads
OLD_COUNTED_MOVE = 8.0
OLD_WINDOW_MOVE = 1.5
OLD_COUNTED_COALESCENCE = 2.0
OLD_CLASSICAL_EVENT = 10.0
