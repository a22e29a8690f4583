"""When edition 3 looks for lineages that can never meet another, and changes stage. Never change these."""

CROSSING = 2.0**-40  # the most that the chance may be of any lineage ever crossing a gap between two parts
WORTH_LEAVING = 1e5  # events that the loners would have, from which skipping does not trace them
WORTH_LOOKING = 1e6  # events that the sample would have if no lineages met, from which a map's parts are worked out
FEWEST_LONERS = 0.02  # of the lineages, to be worth a change of stage
MOST_REVIEWED = 1 << 17  # lineages
FIRST_REVIEW = 16.0  # events for each lineage
REVIEW_GROWTH = 1.5  # from the time of one review to that of the next
MOST_WITH_COMPANY = 0.2  # of the lineages: with no more, leaping leaves its first stage to be rid of the rest
