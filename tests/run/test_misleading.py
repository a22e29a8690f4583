"""Answers that were true to the letter and misled. Each now has its warning, its refusal or its right value."""

import csv
import json
import re
import shutil
import signal
import sqlite3
import subprocess
import threading
import time
from pathlib import Path

import numpy as np
import pandas
import pytest
import tomli_w
import tskit
from conftest import COMMAND
from map_files import text
from models import NON_SPATIAL, NORMAL, model, on_map, run
from table_files import delimited

import coalescence
from coalescence import InputError, InputWarning, forward
from coalescence.analysis.measures import plots as plot_analysis
from coalescence.run.planning.planner import make_plan

pytestmark = pytest.mark.filterwarnings("error::coalescence.InputWarning", "ignore::coalescence.errors.Note")

PLANE = {"kind": "almost-infinite", "dispersal": {"kind": "normal", "sigma": 2.0}}


def unbounded(habitat, speciation, **more):
    return model(
        {"kind": "spatially-explicit", "habitat": habitat, "dispersal": PLANE["dispersal"]}, speciation, **more
    )


def test_a_boundary_that_was_not_chosen_is_warned_of_where_it_matters():
    forest = np.ones((300, 300))
    middle = np.pad(np.ones((20, 20)), 140)
    for config in (unbounded(forest, 1e-3), unbounded(forest, 1e-5, sample={"mask": middle})):
        for given in (config, coalescence.Config.model_validate(config)):
            with pytest.warns(InputWarning, match='scenario.boundary: .* "infinite"'):
                make_plan(given)
        make_plan(config, {"scenario.boundary": "closed"})
    make_plan(unbounded(middle, 1e-5))  # an island
    make_plan(unbounded(forest, 1e-3, sample={"mask": middle}))  # whose lineages stay far from the edge
    make_plan(unbounded(forest, 0.5))
    make_plan(unbounded(forest, 1e-5, protracted={"max_time": 4.0}))


WIDE = NORMAL | {"sigma": 2.0}
FORWARD = {"forward": {"duration": 1.0, "change": [{"time": 0.5, "habitat": [[1, 1, 1, 1]] * 3}]}}


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("forward.change.0.time", [0.1, 0.2]),
        ("forward.duration", [1, 2]),
        ("algorithm.delta_sync", [1, 2]),
        ("algorithm.block_size", [32, 64]),
    ],
)
def test_a_key_that_the_command_does_not_read_is_refused_or_warned_of(key, values):
    config = model(on_map("closed", WIDE), observed={"counts": text("counts.csv", "count\n20\n5\n")}) | FORWARD
    for study in ("sweep", "fit"):
        with pytest.raises(InputError, match=f"{study}: {key} would have no effect"):
            getattr(coalescence, study)(config | {study: {key: values}})
    with pytest.warns(InputWarning, match=f"{key}: it has no effect"):
        coalescence.simulate(config, overrides={key: values[0]})
    with pytest.warns(InputWarning, match=f"{key}: it has no effect"):
        coalescence.sweep(config | {"sweep": {"seed": [1]}}, overrides={key: values[0]})
    forward.simulate(config, overrides={"forward.duration": 2})


@pytest.mark.slow
@pytest.mark.parametrize("change", ["scenario.boundary=tiled", "protracted.min_time=1"])
def test_check_refuses_what_forward_refuses(cli, change):
    text("config.toml", tomli_w.dumps(model(on_map("closed", WIDE)) | FORWARD))
    assert cli("check", "--set", change, status=2).stderr == cli("forward", "--set", change, status=2).stderr


def with_plots(*names):
    rows = [[name, 20 * number, 0, 150] for number, name in enumerate(names)]
    return {"plots": delimited("plots.csv", [["name", "x", "y", "individuals"], *rows])}


def test_a_species_has_one_label_in_every_file_and_at_every_time():
    kinds = "plots", "community", "species", "individuals", "phylogeny", "tskit"
    config = model(PLANE, 0.02, sample=with_plots("a", "b") | {"times": [0.0, 0.2]})
    reporters = [{"kind": kind, "labels": True} for kind in kinds]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("coalescence.reporters.built_in.phylogeny.MOST_UNRESOLVED", 1)
        summary = run(
            config,
            "independent",
            reporters=[*reporters, {"kind": "species", "name": "s", "format": "sqlite", "labels": True}],
        )
    censuses = []
    for result in summary.results:
        community = pandas.read_csv(summary.file("community.csv", result))
        assert [int(label[2:], 16) for label in community.label] == community.species_id.tolist()
        abundances = community.groupby("label")["count"].sum().to_dict()
        censuses.append(pandas.read_csv(summary.file("plots.csv", result), index_col=0).sum())
        assert censuses[-1].to_dict() == abundances
        assert pandas.read_csv(summary.file("individuals.csv", result)).label.value_counts().to_dict() == abundances
        assert (
            dict(sqlite3.connect(summary.file("s.sqlite", result)).execute("SELECT label, abundance FROM species"))
            == abundances
        )
        assert set(re.findall(r"sp\w+", summary.file("phylogeny.nwk", result).read_text())) == set(abundances)
        individuals = tskit.load(summary.file("genealogy.trees", result)).individuals()
        assert {(one.metadata["label"], one.metadata["species_id"]) for one in individuals} == set(
            zip(community.label, community.species_id, strict=True)
        )
    # A tenth of the individuals die in between, so Bray and Curtis's dissimilarity cannot be much more.
    assert censuses[0].sub(censuses[1], fill_value=0).abs().sum() / 600 < 0.15
    with pytest.warns(InputWarning, match="sp0 is another species at each sample time.*labels = true"):
        run(config, "independent", reporters=["plots"])


def test_an_algorithm_that_shares_no_species_between_times_says_so():
    config = model(NON_SPATIAL, sample={"times": [0.0, 1.0]})
    with pytest.warns(InputWarning, match='do not share their species.*"independent"'):
        run(config, "classical", reporters=["community"])
    with pytest.warns(InputWarning, match="with protracted speciation"):
        run(config | {"protracted": {"min_time": 1.0}}, "independent", reporters=["community"])
    run(config, "independent", reporters=["community"])
    run(config, "classical", reporters=["abundances"], log="log")
    with pytest.warns(InputWarning, match="do not share their species"):
        coalescence.replay("log", reporters=["species"])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_the_documented_call_in_r_keeps_the_plots_names():
    page = Path(__file__).parents[2] / "docs" / "plots.md"
    (code,) = re.findall(r"```r\n(.*?)```", page.read_text(), re.DOTALL)
    for names in (["1.1", "1.10", "007"], ["NA", "T", "a;b"]):
        folder = run(model(PLANE, 0.05, sample=with_plots(*names)), reporters=["plots"]).output
        script = f"{code}\ncat(rownames(community), rowSums(community), unique(pairs$plot_1))"
        done = subprocess.run(["Rscript", "-e", script], cwd=folder, capture_output=True, text=True, timeout=120)
        assert done.stdout.split() == [*names, "150", "150", "150", *names[:2]], done.stderr


def test_text_stays_text_in_every_table():
    names = ["=1+1", "a;=1", 'say "b"', "c\td"]
    regions = delimited("regions.csv", [[name, 0, 0, 9, 9] for name in names])
    reporters = ["plots", {"kind": "regions", "file": regions, "name": "@home"}]
    config = model(PLANE, 0.05, sample=with_plots(*names), sweep={"algorithm.kind": ["auto"]})
    folder = coalescence.sweep(config, reporters=reporters).output
    files = list(folder.rglob("*.csv"))
    assert len(files) > 3
    for file in files:
        rows = list(csv.reader(file.open(newline="")))
        assert len(set(map(len, rows))) == 1
        assert not any(cell.startswith(("=", "@")) for row in rows for cell in row)
        assert not re.search(r"[;\t]", re.sub(r'"[^"]*"', "", file.read_text()))
    assert pandas.read_csv(folder / "runs/0000/plots.csv").iloc[:, 0].tolist() == ["'=1+1", "a;=1", 'say "b"', "c d"]


def test_a_phylogeny_that_is_nearly_a_star_says_so_and_a_refusal_gives_its_line():
    with pytest.warns(InputWarning, match="nearly a star.*higher max_age"):
        run(model(PLANE | {"radius": 8}, 0.1), "independent", reporters=["phylogeny"])
    run(model(NON_SPATIAL, 0.3), "independent", reporters=["phylogeny"])
    with pytest.raises(InputError, match=r'\n\[algorithm\]\nkind = "independent"$'):
        run(model(PLANE | {"radius": 8}, 1e-9), reporters=["phylogeny"])


def test_pairs_of_plots_are_the_same_in_any_blocks(monkeypatch):
    config = model(PLANE, 0.05, sample=with_plots(*"abcdefg"))
    whole = run(config, reporters=["plots"])
    monkeypatch.setattr(plot_analysis, "PAIRS_AT_ONCE", 5)
    streamed = run(config, reporters=["plots"])
    assert streamed.results == whole.results
    assert streamed.file("plots-pairs.csv").read_text() == whole.file("plots-pairs.csv").read_text()
    assert len(whole.file("plots-pairs.csv").read_text().splitlines()) == 1 + 21
    assert not run(config, reporters=[{"kind": "plots", "pairs": False}]).file("plots-pairs.csv").exists()


@pytest.mark.slow
def test_check_gives_the_area_of_the_sample_and_output_is_not_asked_for_twice(cli):
    rows = [[f"p{n}", 100 * (n % 10), 100 * (n // 10), 40] for n in range(50)]
    sample = {"plots": str(delimited("plots.csv", [["name", "x", "y", "individuals"], *rows]))}
    text("config.toml", tomli_w.dumps(model(PLANE | {"density": "40 / ha"}, 0.5, sample=sample)))
    assert "the sample covers 50 ha" in cli("check").stdout
    assert "--output" not in cli("simulate", "--reporter", "abundances", "--replicates", 13, "--output", "a").stdout


def fitted(low, high):
    census = {"counts": text("counts.csv", "count\n" + "\n".join(map(str, [300, 60, 20, 8, 5, 3, 1, 1, 1, 1])))}
    scenario = PLANE | {"width": 20, "height": 20}
    return model(scenario, observed=census, fit={"speciation": [low, high]})


@pytest.mark.slow
def test_a_fit_that_comes_near_nothing_says_why_and_keeps_its_runs():
    with pytest.raises(InputError, match=r"(?s)0 had too few species and 160 too many.*towards fewer species"):
        coalescence.fit(fitted(0.2, 0.5), budget=20, output="fit")
    runs = pandas.read_csv("fit/runs.csv")
    assert (len(runs), runs.least_richness.min() > 20) == (160, True)
    assert (runs.least_richness <= runs.most_richness).all()
    assert coalescence.fit(fitted(1e-4, 0.1), budget=20, output="fit").parameters
    assert not Path("fit/runs.csv").exists()


@pytest.mark.slow
def test_a_fit_that_was_killed_carries_on(cli):
    text("config.toml", tomli_w.dumps(fitted(1e-4, 0.1)))
    arguments = ["fit", "--budget", "150", "--json", "--output"]
    with subprocess.Popen([*COMMAND, *arguments, "fit"]) as process:
        # A journal is there a moment before its first entry is.
        while not any(b"\n" in journal.read_bytes() for journal in Path().glob("fit/.journals/*.jsonl")):
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(signal.SIGSTOP)
        assert "another fit is writing" in cli(*arguments, "fit", status=2).stderr
        process.kill()
    again = cli(*arguments, "fit")
    assert "were done already" in again.stderr
    assert json.loads(again.stdout) == json.loads(cli(*arguments, "other").stdout)


def test_limits_are_refused_before_any_work():
    huge = {"plots": delimited("plots.csv", [["name", "x", "y", "individuals"], ["a", 0, 0, 10**13]])}
    with pytest.raises(InputError, match="finding 10,000,000,000,000 individuals"):
        make_plan(model(PLANE, sample=huge))
    with pytest.raises(InputError, match="budget: a fit of"):
        coalescence.fit(fitted(1e-4, 0.1), budget=10**12)
    text("a.vrt", '<VRTDataset rasterXSize="100000" rasterYSize="100000"><VRTRasterBand band="1"/></VRTDataset>')
    with pytest.raises(InputError, match="the limit is 8,589,934,592"):
        make_plan(model(on_map("closed", NORMAL, habitat="a.vrt")))
    with pytest.raises(InputError, match="too close to tell apart"):
        make_plan(model(on_map("closed", WIDE, turnover=100.0), protracted={"min_time": 1e12, "max_time": 1e12 + 1}))
    with pytest.raises(InputError, match="it can map at most"):
        make_plan(
            model(PLANE, sample={"plots": delimited("p.csv", [["x", "y", "n"], [0, 0, 5], [10**5, 10**5, 5]])}),
            reporters=["richness-map"],
        )


def test_running_out_of_memory_is_put_down_to_what_ran_out(monkeypatch):
    def fail(*_):
        raise MemoryError

    class Greedy:
        on_community = fail

    with pytest.raises(MemoryError) as failure:
        run(model(NON_SPATIAL), reporters=[Greedy])
    assert "reporter 'Greedy'" in failure.value.__notes__[0]
    monkeypatch.setattr("coalescence.maps.opening.read_table_map", fail)
    with pytest.raises(MemoryError) as failure:
        run(model(on_map("closed", NORMAL, habitat=text("map.csv", "1"))))
    assert "map.csv, for scenario.habitat" in failure.value.__notes__[0]


def test_a_sweep_that_mixes_back_ends_calls_the_gpu_from_the_main_thread(monkeypatch):
    from coalescence.run.jobs.trace import Trace

    pytest.importorskip("numba_cuda")
    threads, step = set(), Trace.step

    def noted_step(job, *arguments):
        threads.add((job.setup.algorithm, threading.current_thread()))
        return step(job, *arguments)

    monkeypatch.setattr(Trace, "step", noted_step)
    monkeypatch.setattr("coalescence.run.jobs.backward.WORTH_A_THREAD", 0)
    coalescence.sweep(model(NON_SPATIAL, 0.5, sweep={"algorithm.kind": ["independent", "cuda"]}), threads=2)
    assert {thread for algorithm, thread in threads if algorithm == "cuda"} == {threading.main_thread()}
