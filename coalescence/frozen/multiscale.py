"""Constants of the multiscale algorithm. Those that say "at resolution 1" are scaled by `algorithm.resolution`."""

# Time
EXACT_EVENTS = 64.0  # the events that a fastest lineage has before any cell is coarse, at resolution 1
SLOW_EVENTS = 4.0  # the events that the sample's slowest lineages must have had by then, at resolution 1
SLOWEST_SHARE = 0.02  # the share of the sample that may be slower still
WORTH_COARSENING = 4.0  # a habitat is coarsened only if it lasts this many times as long as that exact start
MOVES = 64.0  # the moves that a lineage may make in a time as long as its age, at resolution 1
POROUS_MOVES = 192.0  # the same in porous habitat, where lumping lets lineages through its narrows too soon
POROUS = 0.1  # a core is porous if this share of its nodes have a neighbour with under a quarter of their mass
EVEN_MOVES = 16.0  # the same where a whole tile is one node, since even ground needs fewer
LEAST_EVENTS = 8.0  # a lineage's fewest events on a level, so that those in one node can meet, at resolution 1

# The first network
BLOCK_SIDE = 1.25  # the side of a block in widths of the kernel, at resolution 1
STEEP = 32.0  # the ground is steep where a block's cells are this many times as heavy as its neighbour's
STEEP_SHARE = 0.1  # blocks are made smaller if more than this share of all weight is beside steep ground
REFINEMENT = 3  # their side is then divided by this
MOST_PIECES = 4  # the most pieces along a block's side
STEPS_PER_PIECE = 4  # distances are measured in so many steps to a piece, where it has several cells
LOST_JUMPS = 1e-17  # the share of a normal kernel that is beyond its reach
BYPASSED = 1e-3  # a link is dropped if it conducts less than this share of the way through its midpoint
TAIL_REACHES = 15, 7, 3  # a kernel with a tail is summed within so many blocks: the first that NEAR_LINKS allows
NEAR_LINKS = 1_000_000  # the most links that this sum may give
FAR_LINKS = 1024  # the far links of each length and direction, which the squares of a map share
MOST_FAR_SAMPLES = 64  # the most links between two squares, unless they conduct much
HEAVIEST_FAR_LINK = 0.02  # the largest share of a typical node's conductance in one far link, at resolution 1
LONG_LINKS = 16  # a typical node's fewest links for the uniform part of a kernel, at resolution 1
MOST_FAR_LINKS = 5_000_000  # if the core would need more far links, they are made heavier, at resolution 1
FARTHEST = 1 << 30  # the longest link, in cells

# Beyond the habitat's map
CORE_MARGIN = 16  # the blocks by which the core reaches past the map
RING_WIDTH = 6  # the width of a ring in squares, at resolution 1
WIDE_CELL = 8  # a kernel does not cross a coarse map's cell of so many blocks, so rings can stand for it
MOST_SQUARES = 1_000_000  # the core or a ring grows to take in the surroundings, up to so many squares

# Elimination
SWEEPS = 0.55, 0.7, 0.85, 1.0  # each sweep removes the nodes with under this share of the shortest stay allowed
HEIRS = 8  # the neighbours that are drawn to take over a removed node's lineages
QUANTA = 64, 2048  # the fewest and the most parts into which a star's conductance is cut
ALL_QUANTA = 10_000_000  # the parts for all nodes together, within those limits
WORTH_ELIMINATING = 0.1  # the share of nodes that must be too quick,
FAR_TOO_QUICK = 4.0  # unless some are this many times too quick

# Folding
ABSORBED = 1.5  # hops of up to so many cells become steps to the neighbours
TORUS = 32  # the side, in cells, of the torus on which Green functions are matched
