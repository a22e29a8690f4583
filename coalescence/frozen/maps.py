"""How maps are brought onto one grid, and made into individuals. Never change these."""

# Grids
ALIGNMENT = 0.1  # grids that agree to within this share of a cell are the same grid
SNAP = 0.01  # an edge within this share of a cell of the cell's own edge is on it

# Projections
TRUE_SCALE = 0.01  # a projection whose scale is nowhere off by more than this share is taken at its word

# Resampling
FINENESS = 3  # before warping, fine cells are added up in blocks, with so many along a side of a grid's cell
EXACT_FINENESS = 32  # the same, where the blocks are shared out by their exact overlaps

# Exact overlaps
MOST_SLANT = 0.06  # GDAL's mean is used for cells that slant no more than this on the grid, as in a UTM zone
WIDEST_STEP = 64  # the most cells between the corners that are projected exactly
PLACING = 1e-3  # the corners between those must be placed to within this share of a grid's cell
SLIVER = 1e-9  # an overlap of less than this share of a cell is only rounding

# Fecundity
FECUNDITY_STEPS = 1 << 20  # weights are whole multiples of the heaviest cell's ÷ this

# Gradual change
LINEAR_STEPS = 50  # the steps of a linear change, unless the config gives their number
