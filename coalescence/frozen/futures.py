"""Where a comparison merges its lineages. That decides which places the deep run starts from. Never change these."""

# The "levels" of these two names are what the tracer calls tiers.
FIRST_LEVEL = 1.5  # events of the fastest lineage, from a census back to the first tier
LEVEL_GROWTH = 2.5  # of the time back from the census, from one tier to the next
