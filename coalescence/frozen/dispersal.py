"""How parents are drawn: which tables are built, and how large they are. Never change these."""

# The table of near jumps
JUMP_TABLE_FAR_SHARE = 2e-3  # the share of jumps that the table leaves to the kernel's formula
JUMP_TABLE_REACH = 200  # the longest jump in the table, in cells

# The square of jumps, in the Independent algorithm
JUMP_GRID_FAR_SHARE = 1e-3  # the share of jumps that may fall outside the square
JUMP_GRID_BITS = 9  # its side is at most 2 to this power

# The tables of a normal kernel's two axes
AXIS_STEPS = 1 << 16  # a table's shares are whole multiples of 1 ÷ this
AXIS_DROPPED = 2.0**-41  # the largest share of a cell's parents that may lie beyond the reach
AXIS_SIGMAS = 3.1  # how many sigmas a table spans on each side

# When those tables are used
MOST_AXIS_BYTES = 300_000_000  # the memory for the tables of all habitats together
WIDEST_AXIS_SIGMA = 20.0  # a wider kernel, in cells, gets no such tables
PROPOSALS_WITHOUT_AXES = 2.0  # with no more proposals for each parent, refusing some is quicker than the tables

# Kernels that are narrower than a cell
LEAST_STAYING = 0.1  # a kernel is narrow if at least this share of its jumps stay in their cell
WIDEST_MATRIX = 5  # the longest reach, in cells, that is made into a matrix
MOST_NARROW_SITES = 400_000  # the most sites in such a matrix
WIDEST_SUM = 3  # the longest reach, in cells, over which the kernel is summed
UNSUMMED = 1e-3  # the share of jumps that this sum need not cover
NARROW_DROPPED = 2.0**-41  # this share of a cell's parents may be dropped as too far away, and as many as too unlikely

# Lattices, for larger such maps in edition 3
MOST_LATTICE_SITES = (1 << 24) - 2  # the most cells in a map that is made into a lattice
MOST_LATTICE_ENTRIES = 30_000_000  # the most entries in all of its different rows together

# Shortlists of parents
FEW_PROPOSALS = 6  # with no more proposals for a typical parent, plain jumps are faster than lists
MANY_PROPOSALS = 100  # a tile that would need more for each parent gets a list of all its neighbours
PLAIN_TRIES = 24  # the plain proposals that come before a list, where only a few tiles need theirs
FAR_PROPOSALS = 1 / 32  # the proposals beyond a list for each parent, which are slow and seldom accepted
SHORTLIST_REACH = 600  # the longest reach of a list, in cells
MOST_SHORTLIST_ENTRIES = 4_000_000  # the most entries in all lists together
MOST_SCANNED_CELLS = 400_000_000  # the most cells that are looked at while the lists are built

# Lists of blocks
SMALLEST_TILE = 16  # the least side of a tile, in cells
MOST_TILES = 20_000  # the most tiles on the whole map
MOST_COPIES = 12  # how many copies of a repeating map a list may reach across, to each side
LIGHT_BLOCK = 0.02  # a block with less than this share of a tile's weight is not worth dividing
