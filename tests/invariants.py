"""What must hold of any run's records."""

from collections import Counter

import numpy as np
from models import rows

from coalescence import UNKNOWN

STANDARD_ERRORS = 4.2


def time_of(event):
    """The last lineage's speciation may have no time, and then comes after all else."""
    return np.inf if event["time"] is None else event["time"]


def index_of(event):
    """Speciations in unknown places differ in `to_index`."""
    return event["to_index"] if event["index"] == UNKNOWN else event["index"]


def check_records(report, result, metacommunity):
    events, individuals = rows(report["events"]), rows(report["individuals"])
    order = [(time_of(event), event["y"], event["x"], index_of(event)) for event in events]
    assert order == sorted(set(order))
    assert rows(report["speciations"]) == [event for event in events if event["speciation"]]
    assert [one["id"] for one in individuals] == list(range(result.individuals))
    assert len(report["roots"]["time"]) + len(report["coalescences"]["time"]) == result.individuals
    assert set(report["community"]["species"]) == set(range(result.richness))
    assert metacommunity or len(report["roots"]["time"]) == result.richness
    counted = Counter((one["x"], one["y"], one["species_id"]) for one in individuals)
    assert counted == {(row["x"], row["y"], row["species_id"]): row["count"] for row in rows(report["community"])}
    for merge in rows(report["coalescences"]):
        child, parent = individuals[merge["lineage"]], individuals[merge["parent"]]
        assert child["parent"] == parent["id"] < child["id"]
        assert child["species"] == parent["species"]


def check_paths(report, start, kind):
    """Every event carries on from when and where its lineage last was.

    Skipping does not follow indices. Leaping does not follow cells either, and may not know the time.
    """
    size = {"skipping": 2, "leaping": 0}.get(kind, 3)
    last = {one["id"]: (start, (one["x"], one["y"], one["index"])[:size]) for one in rows(report["individuals"])}
    ended = {merge["lineage"]: merge["time"] for merge in rows(report["coalescences"])}
    for event in rows(report["events"]):
        name = event["lineage"]
        time, place = last.pop(name)
        assert place == (event["x"], event["y"], event["index"])[:size]
        assert event["prior_time"] == time or (kind == "leaping" and event["prior_time"] is None)
        assert time <= time_of(event) <= ended.get(name, np.inf)
        if not event["speciation"]:
            last[name] = event["time"], (event["to_x"], event["to_y"], event["to_index"])[:size]
    assert set(last) == set(ended)


def assert_same_means(one, other, label):
    one, other = np.array(one, float), np.array(other, float)
    error = np.sqrt(one.var(axis=0) / len(one) + other.var(axis=0) / len(other))
    assert (np.abs(one.mean(axis=0) - other.mean(axis=0)) <= STANDARD_ERRORS * error).all(), (
        label,
        one.mean(0),
        other.mean(0),
    )
