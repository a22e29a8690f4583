"""When edition 3 looks for lineages that can never meet another, and changes stage. Never change these."""

CROSSING = 2.0**-40  # the largest chance that any lineage ever crosses a gap between two parts
WORTH_LEAVING = 1e5  # skipping does not trace a loner that would have more events than this
WORTH_LOOKING = 1e6  # a map's parts are worked out if the sample could have so many events
FEWEST_LONERS = 0.02  # the share of the lineages that must be loners, to be worth a change of stage
MOST_REVIEWED = 1 << 17  # with more lineages, loners are not looked for
FIRST_REVIEW = 16.0  # the events for each lineage before they are first looked for
REVIEW_GROWTH = 1.5  # the factor from the time of one review to that of the next
MOST_WITH_COMPANY = 0.2  # leaping leaves its first stage once no more than this share of lineages are not loners
