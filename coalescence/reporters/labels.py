"""Text labels for species, made from their identity.

A species' number holds only within one result, and R rounds its 63-bit id. Its label suffers from neither.
"""

from typing import Any

import numpy as np

from coalescence.errors import warn
from coalescence.kernels.jit import Ints, Records
from coalescence.reporters.protocol import Run


def checked_option(value: Any, name: str = "labels") -> bool:
    """The value of an option that must be true or false."""
    if not isinstance(value, bool):
        raise ValueError(f"{name} should be true or false, not {value!r}.")
    return value


def labels_of(species_ids: Ints) -> Records:
    """The label of each id: "sp" and its 16 hexadecimal digits."""
    distinct, positions = np.unique(species_ids, return_inverse=True)
    labels = np.array([f"sp{number % 2**64:016x}" for number in distinct.tolist()], object)
    return labels[positions]


def names_for(species_ids: Ints, *, labels: bool) -> list[str]:
    """The name of each of these species. Without labels it is "sp" and the species' number."""
    if labels:
        return list(labels_of(species_ids))
    _, numbers = np.unique(species_ids, return_inverse=True)
    return [f"sp{number}" for number in numbers]


def warn_of_numbers(run: Run) -> None:
    """Warn if a file names species by numbers that mean others in the run's other files."""
    times = run.config["sample"]["times"]
    has_others = run.future or (len(times) > 1 and run.time == times[0])
    if has_others and run.is_first_of_its_time:
        where = "in each census" if run.future else "at each sample time"
        warn(
            f"reporter '{run.name}': sp0 is another species {where}, so its files cannot be compared "
            "by name. Give it labels = true."
        )
