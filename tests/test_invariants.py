"""What must not change a result, and what must hold of every run's records."""

from collections import Counter

import numpy as np
import pytest
from models import ALGORITHMS, MODELS, NORMAL, ROAMING, CommunityOnly, Everything, fingerprints, model, rows, run

pytestmark = pytest.mark.filterwarnings("ignore:the skipping algorithm leaves out")

LARGE = model({"kind": "almost-infinite", "radius": 150, "dispersal": NORMAL}, [0.01, 0.2])
TRIED = {name: MODELS[name] for name in ("implicit", "infinite", "islands-history", "closed", "everything")}
TRIED["roaming"] = ROAMING | {"speciation": [0.02, 0.05], "protracted": {"min_time": 4.0, "max_time": 90.0}}


@pytest.mark.parametrize(("config", "kind"), [(LARGE, "independent"), (ROAMING, "skipping")])
def test_threads_change_nothing(config, kind):
    first, *others = (run(config, kind, threads=n, reporters=[CommunityOnly]).results for n in (1, 2, 7))
    assert all(results == first for results in others)


@pytest.mark.parametrize("kind", ALGORITHMS)
def test_replicates_side_by_side_are_those_run_alone(kind):
    config = model({"kind": "non-spatial", "area": [4, 4], "deme": 700}, 0.003)
    together = fingerprints(run(config, kind, seed=5, replicates=4, threads=3))
    assert together == [fingerprints(run(config, kind, seed=seed, threads=1))[0] for seed in range(5, 9)]
    assert len({fingerprint for *_, fingerprint in together}) == 4


@pytest.mark.parametrize("kind", ALGORITHMS)
@pytest.mark.parametrize("name", TRIED)
def test_more_detail_changes_nothing_and_records_agree(name, kind):
    bare, some, full = (run(TRIED[name], kind, replicates=3, reporters=r) for r in ([], [CommunityOnly], [Everything]))
    assert fingerprints(bare) == fingerprints(some) == fingerprints(full)
    for lesser, result in zip(some.results, full.results, strict=True):
        report = result.reports["Everything"]
        assert lesser.reports["CommunityOnly"] == report["community"]
        check_records(report, result, "metacommunity" in TRIED[name])
        check_paths(report, result.time, places=kind != "skipping")


def check_records(report, result, metacommunity):
    events, individuals = rows(report["events"]), rows(report["individuals"])
    order = [(event["time"], event["y"], event["x"], event["index"]) for event in events]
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


def check_paths(report, start, places):
    """Every event carries on from where and when its lineage last was. Skipping does not follow indices."""
    size = 3 if places else 2
    last = {one["id"]: (start, (one["x"], one["y"], one["index"])[:size]) for one in rows(report["individuals"])}
    ended = {merge["lineage"]: merge["time"] for merge in rows(report["coalescences"])}
    for event in rows(report["events"]):
        name = event["lineage"]
        assert last.pop(name) == (event["prior_time"], (event["x"], event["y"], event["index"])[:size])
        assert event["time"] <= ended.get(name, np.inf)
        if not event["speciation"]:
            last[name] = event["time"], (event["to_x"], event["to_y"], event["to_index"])[:size]
    assert set(last) == set(ended)


@pytest.mark.parametrize("kind", ALGORITHMS)
def test_richness_never_falls_as_the_rate_rises(kind):
    richness = [result.richness for result in run(MODELS["infinite"], kind, replicates=100).results]
    assert (np.diff(np.reshape(richness, (100, 3))) >= 0).all()


def test_independent_gives_each_rate_what_it_would_get_alone():
    config = MODELS["everything"]
    together = run(config, "independent", reporters=[Everything]).results
    alone = [run(config | {"speciation": rate}, "independent", reporters=[Everything]) for rate in config["speciation"]]
    assert together == [result for summary in alone for result in summary.results]


def test_independent_species_keep_their_ids_across_sample_times():
    config = model({"kind": "non-spatial", "deme": 300}, 0.01, sample={"times": [0.0, 1.0]})
    today, earlier = (
        set(r.reports["CommunityOnly"]["species_id"])
        for r in run(config, "independent", reporters=[CommunityOnly]).results
    )
    assert len(today & earlier) > len(today) / 2
