"""Connected patches of cells."""

import numpy as np

from coalescence.kernels.jit import Flags, Ints


def joined_labels(count: int, one: Ints, other: Ints) -> Ints:
    """A number for each of so many things, which is the same for all that these pairs link."""
    from scipy import sparse

    links = sparse.coo_array((np.ones(len(one)), (one, other)), (count, count))
    labels: Ints = sparse.csgraph.connected_components(links, directed=False)[1]
    return labels


def patch_labels(habitable: Flags, *, wraps: bool) -> Ints:
    """Each cell's patch, from 1, or 0 without habitat. Cells that touch at a side or a corner are of one patch."""
    from scipy import ndimage

    labels: Ints
    labels, count = ndimage.label(habitable, np.ones((3, 3)))
    if not wraps:
        return labels
    # Each cell of the first row or column, with the three that it touches across the seam.
    pairs = []
    for lines in (labels, labels.T):
        pairs += [(lines[0], np.roll(lines[-1], shift)) for shift in (-1, 0, 1)]
    one, other = np.concatenate(pairs, axis=1)
    touching = (one > 0) & (other > 0)
    joined = joined_labels(count, one[touching] - 1, other[touching] - 1)
    new_labels = np.append(0, joined + 1)  # by the old ones
    return new_labels[labels]
