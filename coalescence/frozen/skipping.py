"""When the skipping algorithm changes stage, and how large its tables and windows are. Never change these."""

# Counts
STRIDE = 1 << 21  # a call ends after each so many draws, so that what is decided there does not depend on pauses

# The table of busy cells
SLOTS_PER_CELL = 4  # the slots for a typical cell, from which the next event is drawn

# Dense counts
DENSE_LINEAGES = 24  # the fewest lineages for each site, for counts to be kept for every site
SLOTS_PER_SITE = 16  # the slots for a typical site
MISSES_PER_SITE = 12  # the misses for each site, after which the slots are shared out again

# Windows
FEWEST_WINDOW_LINEAGES = 500  # with fewer lineages, editions 1 and 2 stay with counts
MOST_WINDOW_LINEAGES = 3_000_000  # with more, all editions do
MOVES_PER_MEETING = 20  # the fewest moves for each meeting at which windows beat counts
BLOCK_ROWS = 500  # about how many rows are traced together, taking turns in a block's lanes
MOST_BLOCKS = 16  # the most blocks that a window's rows are divided into
WINDOW_COST = 60_000  # starting a window costs as much as so many stays
WINDOW_MOVES = 1_000_000  # the most moves that a window aims for, unless that is less than two for each lineage
MOST_WINDOW_MOVES = 1 << 28  # the most that it could hold, even if every lineage were in the busiest cell

# Windows in edition 3
FEWEST_IN_LANES = 64  # the fewest lineages for windows,
SITES_PER_LINEAGE = 300  # and the most sites for each of them

# Stragglers, in edition 4
MOST_STRAGGLERS = 96  # the most lineages that are traced as stragglers
MOST_IN_COMPANY = 0.3  # the largest share of their moves that they may make in company

# The last lineage
RARE_SPECIATION = 1e-7  # edition 2 does not trace it at a speciation rate below this
