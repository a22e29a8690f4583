"""Algorithms do what their traits say, and can start from any places."""

import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from models import ALGORITHMS, MODELS, NON_SPATIAL, NORMAL, Everything, fingerprints, model, on_map, run

from coalescence import InputError
from coalescence.algorithms import classical, traits
from coalescence.algorithms.stepper import Setup
from coalescence.algorithms.traits import traits_of
from coalescence.backends.threads import Threads
from coalescence.config import schema
from coalescence.config.load import load_config
from coalescence.events.records import Detail
from coalescence.kernels.places import Places
from coalescence.model.building import build_model
from coalescence.model.sampling.sample import GivenPlaces
from coalescence.run.jobs.trace import Trace
from coalescence.run.planning.planner import Request, plan_for
from coalescence.run.simulation import Simulation

pytestmark = pytest.mark.filterwarnings("ignore::coalescence.InputWarning")


def test_the_tests_know_every_algorithm():
    assert {traits_of(kind).results_name for kind in schema.ALGORITHMS} == {*ALGORITHMS, "multiscale"}
    assert [traits_of(kind).name for kind in schema.ALGORITHMS] == list(schema.ALGORITHMS)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ALGORITHMS)
def test_an_algorithm_gives_every_event_only_if_it_says_so(kind):
    """With every event, the last lineage has about 1 ÷ speciation of them."""
    summary = run(model(NON_SPATIAL | {"area": [1, 1]}, 1e-4), kind, replicates=20, reporters=[Everything])
    events = np.mean([len(result.reports["Everything"]["events"]["time"]) for result in summary.results])
    assert (events > 3000) == traits_of(kind).gives_every_event


@pytest.mark.parametrize("kind", ALGORITHMS)
def test_an_algorithm_runs_in_batches_only_if_it_traces_lineages_alone(kind):
    options = {"batch": "0/2", "log": "log"}
    if traits_of(kind).traces_alone:
        assert run(MODELS["non-spatial"], kind, **options).results[0].individuals == 12  # of 24
    else:
        with pytest.raises(InputError, match=f"{kind} cannot run in batches"):
            run(MODELS["non-spatial"], kind, **options)


def test_a_new_algorithm_needs_only_its_package_and_its_name(monkeypatch):
    needs_map = replace(
        classical.TRAITS, name="new", exact=False, unmet_need=lambda model: None if model.maps else "a map"
    )
    monkeypatch.setitem(sys.modules, "coalescence.algorithms.new", SimpleNamespace(TRAITS=needs_map))
    monkeypatch.setattr(traits, "ALGORITHMS", (*schema.ALGORITHMS, "new"))

    def planned(name):
        config = load_config(MODELS[name])
        algorithm = config.algorithm.model_copy(update={"kind": "new"})
        return plan_for(Request(config.model_copy(update={"algorithm": algorithm}), name))

    summary = Simulation(planned("closed"), 0.0).run(None)
    assert summary.algorithm_text == "new (approximate)"
    assert fingerprints(summary) == fingerprints(run(MODELS["closed"], "classical"))
    with pytest.raises(InputError, match="new needs a map"):
        planned("non-spatial")


def species_of(built, sample, kind, seed):
    trace = Trace(Setup(built, sample, 0.0, seed, Detail(community=True), Threads(1), kind), [[]])
    while not trace.done:
        trace.step()
    return trace.outcomes[0].species_by_individual()


@pytest.mark.parametrize("kind", ALGORITHMS)
def test_the_places_of_a_sample_in_any_order_give_what_the_sample_does(kind):
    built = build_model(load_config(model(on_map("closed", NORMAL))))
    sample = built.samples[0.0]
    shuffled = np.random.default_rng(1).permutation(sample.size)
    given = GivenPlaces(sample.area, Places(*(column[shuffled] for column in sample.places())))
    assert shuffled[given.order].tolist() == list(range(sample.size))
    assert species_of(built, given, kind, 1).tolist() == species_of(built, sample, kind, 1).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ALGORITHMS)
def test_any_places_of_a_well_mixed_community_are_conspecific_as_theory_says(kind):
    size, speciation, replicates = 24, 0.06, 1500
    built = build_model(load_config(model(NON_SPATIAL, speciation)))
    places = Places(np.array([2, 0, 2]), np.array([1, 0, 1]), np.array([3, 2, 1]))
    given = GivenPlaces(built.samples[0.0].area, places)
    species = np.array([species_of(built, given, kind, seed) for seed in range(replicates)])
    expected = (1 - speciation) / (1 - speciation + size * speciation)
    error = np.sqrt(expected * (1 - expected) / replicates)
    assert (species[:, 0] == species[:, 1]).mean() == pytest.approx(expected, abs=4 * error)
    assert (species[:, 1] == species[:, 2]).mean() == pytest.approx(expected, abs=4 * error)


def test_a_place_cannot_be_given_twice():
    area = build_model(load_config(MODELS["non-spatial"])).samples[0.0].area
    with pytest.raises(ValueError, match="given twice"):
        GivenPlaces(area, Places(np.array([1, 0, 1]), np.array([1, 0, 1]), np.array([2, 2, 2])))
