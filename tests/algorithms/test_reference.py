"""Every algorithm must match the reference simulator."""

from collections import Counter

import numpy as np
import pytest
import reference
from models import ALGORITHMS, IN_WINDOWS, MODELS, CommunityOnly, rows, run

from coalescence.algorithms.skipping import windows

REPLICATES = 700
LIMIT = 4.2  # standard errors


def measures(counts):
    """From counts by (species, cell): richness, and the conspecific pairs anywhere and within cells."""
    abundances = Counter()
    for (species, _), count in counts.items():
        abundances[species] += count
    return len(abundances), sum(n * n for n in abundances.values()), sum(n * n for n in counts.values())


def simulated(config, kind, replicates):
    found = {}
    for result in run(config, kind, replicates=replicates, reporters=[CommunityOnly]).results:
        counts = {(row["species"], (row["x"], row["y"])): row["count"] for row in rows(result.reports["CommunityOnly"])}
        assert measures(counts)[0] == result.richness
        found.setdefault((result.speciation, result.time), []).append(measures(counts))
    return found


def assert_same_means(one, other, label):
    one, other = np.array(one, float), np.array(other, float)
    error = np.sqrt(one.var(axis=0) / len(one) + other.var(axis=0) / len(other))
    assert (np.abs(one.mean(axis=0) - other.mean(axis=0)) <= LIMIT * error).all(), (label, one.mean(0), other.mean(0))


@pytest.mark.parametrize("name", MODELS)
def test_algorithms_match_the_reference(name):
    config, expected = MODELS[name], {}
    for kind in ALGORITHMS:
        for key, found in simulated(config, kind, REPLICATES).items():
            if key not in expected:
                runs = (reference.simulate(config, *key, seed) for seed in range(2 * REPLICATES))
                expected[key] = [
                    measures(Counter((number, place[:2]) for number, places in enumerate(species) for place in places))
                    for species in runs
                ]
            assert_same_means(found, expected[key], (kind, key))


@pytest.mark.parametrize("name", ["islands", "islands-history"])
def test_windows_are_exact_even_where_they_would_not_be_chosen(name, monkeypatch):
    """Tiny demes make every encounter matter, and crowd the cells."""
    expected = simulated(MODELS[name], "classical", 4000)
    monkeypatch.setattr(windows, "FEWEST_LINEAGES", 1)
    monkeypatch.setattr(windows, "MOVES_PER_MEETING", 0)
    for key, found in simulated(MODELS[name], "skipping", 1000).items():
        assert_same_means(found, expected[key], key)


def test_windows_match_the_independent_algorithm_where_they_are_chosen(monkeypatch):
    traced, original = [], windows.Windows._window
    monkeypatch.setattr(windows.Windows, "_window", lambda *given: traced.append(1) or original(*given))
    expected = simulated(IN_WINDOWS, "independent", 150)
    for key, found in simulated(IN_WINDOWS, "skipping", 150).items():
        assert_same_means(found, expected[key], key)
    assert len(traced) > 300
