"""How parents are drawn: which tables are built, and how large they are. Never change these."""

# The table of near jumps
JUMP_TABLE_FAR_SHARE = 2e-3  # the share of jumps that it leaves to the kernel's formula
JUMP_TABLE_REACH = 200  # cells, at most

# The square of jumps, in the Independent algorithm
JUMP_GRID_FAR_SHARE = 1e-3  # the share of jumps that may fall outside it
JUMP_GRID_BITS = 9  # of its side, at most

# The tables of a normal kernel's two axes
AXIS_STEPS = 1 << 16  # of a table's shares
AXIS_DROPPED = 2.0**-41  # the most of a cell's parents that may lie beyond the reach
AXIS_SIGMAS = 3.1  # that a table spans on each side

# When those tables are used
MOST_AXIS_BYTES = 300_000_000  # of the tables of all habitats together
WIDEST_AXIS_SIGMA = 20.0  # cells
PROPOSALS_WITHOUT_AXES = 2.0  # for each parent: up to here, refusing some is quicker than the tables

# Kernels that are narrower than a cell
LEAST_STAYING = 0.1  # the share of jumps that stay in their cell, for a kernel to count as narrow
WIDEST_MATRIX = 5  # the longest reach that is made into a matrix
MOST_NARROW_SITES = 400_000  # of such a matrix
WIDEST_SUM = 3  # the longest reach over which the kernel is summed
UNSUMMED = 1e-3  # the share of jumps that this sum need not cover
NARROW_DROPPED = 2.0**-41  # of a cell's parents, for lying beyond the reach; and as many again, for being too unlikely

# Lattices, for larger such maps in edition 3
MOST_LATTICE_SITES = (1 << 24) - 2
MOST_LATTICE_ENTRIES = 30_000_000  # in all the different rows

# Shortlists of parents
FEW_PROPOSALS = 6  # on average: plain jumps are faster up to here
MANY_PROPOSALS = 100  # in any one tile: it gets a list of all its neighbours
PLAIN_TRIES = 24  # proposals that come before a list, where only a few tiles need theirs
FAR_PROPOSALS = 1 / 32  # for each parent: they are slow, and seldom accepted
SHORTLIST_REACH = 600  # cells, at most
MOST_SHORTLIST_ENTRIES = 4_000_000  # in all lists together
MOST_SCANNED_CELLS = 400_000_000  # while the lists are built

# Lists of blocks
SMALLEST_TILE = 16  # cells to a side
MOST_TILES = 20_000  # on the whole map
MOST_COPIES = 12  # of a repeating map, to each side
LIGHT_BLOCK = 0.02  # of a tile's weight: a lighter block is not worth dividing
