"""The report's words: its title, a paragraph of methods, and what to cite."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from coalescence.algorithms.traits import coarsens
from coalescence.config.units import generation_length, metres_text
from coalescence.figures.series import Folder, evenly_chosen, value_text
from coalescence.run.summary import individuals_text, label_of, time_label

AnyFolder = TypeVar("AnyFolder", bound=Folder)

MOST_DESCRIBED = 40  # the most of a sweep's combinations that are described
_PLACES = {
    "non-spatial": "in a well-mixed community",
    "spatially-implicit": "in a local community with immigration",
    "almost-infinite": "in unbroken habitat",
    "spatially-explicit": "on a habitat map",
}
_BOUNDARIES = {
    "closed": "No offspring came from beyond the map's edge",
    "periodic": "The map's opposite edges were joined",
    "tiled": "The map repeated without end",
    "infinite": "Unbroken habitat lay beyond the map",
}
# Each work is cited if its key occurs in the report's text.
_WORKS = {
    "Hubbell": "Hubbell, S. P. (2001). The Unified Neutral Theory of Biodiversity and Biogeography. "
    "Princeton University Press.",
    "Rosindell et al. 2008": "Rosindell, J., Wong, Y. and Etienne, R. S. (2008). A coalescence approach to spatial "
    "neutral ecology. Ecological Informatics 3, 259–271.",
    "Rosindell et al. 2010": "Rosindell, J., Cornell, S. J., Hubbell, S. P. and Etienne, R. S. (2010). Protracted "
    "speciation revitalizes the neutral theory of biodiversity. Ecology Letters 13, 716–727.",
    "Clark et al.": "Clark, J. S., Silman, M., Kern, R., Macklin, E. and HilleRisLambers, J. (1999). Seed dispersal "
    "near and far: patterns across temperate and tropical forests. Ecology 80, 1475–1494.",
    "Ewens": "Ewens, W. J. (1972). The sampling theory of selectively neutral alleles. Theoretical Population "
    "Biology 3, 87–112.",
    "Etienne's": "Etienne, R. S. (2005). A new sampling formula for neutral biodiversity. Ecology Letters 8, 253–260.",
    "Beaumont": "Beaumont, M. A., Zhang, W. and Balding, D. J. (2002). Approximate Bayesian computation in "
    "population genetics. Genetics 162, 2025–2035.",
    "Frazier": "Frazier, D. T. and Drovandi, C. (2019). Robust approximate Bayesian inference with synthetic "
    "likelihood. arXiv:1904.04551.",
    "Shen and He": "Shen, T.-J. and He, F. (2008). An incidence-based richness estimator for quadrats sampled without "
    "replacement. Ecology 89, 2052–2060.",
    "Chao et al.": "Chao, A. and others (2014). Rarefaction and extrapolation with Hill numbers: a framework for "
    "sampling and estimation in species diversity studies. Ecological Monographs 84, 45–67.",
    "Baumdicker": "Baumdicker, F. and others (2022). Efficient ancestry and mutation simulation with msprime 1.0. "
    "Genetics 220, iyab229.",
    "Hudson": "Hudson, R. R., Slatkin, M. and Maddison, W. P. (1992). Estimation of levels of gene flow from DNA "
    "sequence data. Genetics 132, 583–589.",
    "Rousset": "Rousset, F. (1997). Genetic differentiation and estimation of gene flow from F-statistics under "
    "isolation by distance. Genetics 145, 1219–1228.",
    "Thompson": "Thompson, S. E. D., Chisholm, R. A. and Rosindell, J. (2019). Characterising extinction debt "
    "following habitat fragmentation using neutral theory. Ecology Letters 22, 2087–2096.",
}


class Methods(NamedTuple):
    """The text of a run's methods, or of a sweep's."""

    shared: str
    by_combination: dict[str, str]  # of a sweep: what is said of each alone


def listed(words: list[str]) -> str:
    """Words as "a, b and c". A long list keeps only its first three and its last."""
    words = words if len(words) <= 8 else [*words[:3], "…", words[-1]]
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def title_of(folders: list[Folder]) -> str:
    """The title of a report on these runs."""
    first = folders[0]
    kinds = {folder.summary.config["scenario"]["kind"] for folder in folders}
    where = f" {_PLACES.get(next(iter(kinds)), '')}" if len(kinds) == 1 else ""
    if first.sweep and len({folder.sweep for folder in folders}) == 1:
        return f"Neutral biodiversity{where}, by {listed([key.rpartition('.')[2] for key in first.swept])}"
    if len(folders) > 1:
        return f"Neutral biodiversity{where}: {len(folders):,} simulations compared"
    if first.fit or first.observed:
        return f"A neutral model{where}, {'fitted to' if first.fit else 'compared with'} a census"
    return f"Neutral biodiversity{where}{', forward in time' if first.is_forward else ''}"


def _amount(value: Any, unit: str = "cells") -> str:
    """A value as the config gave it, with its own unit or else this one."""
    return value if isinstance(value, str) else f"{value:,g} {unit}".rstrip()


def map_name(source: Any) -> str:
    """What to call a map in a sentence."""
    if isinstance(source, dict) and "generate" in source:
        return f"a made-up {source['generate']} map with a cover of {source['cover']:g}"
    file = source.get("file") if isinstance(source, dict) else source
    if isinstance(file, str):
        name = file.replace("\\", "/").rpartition("/")[2]
        return f"the map {name}"
    return "a given map"


def _landscape(folder: Folder, scenario: dict[str, Any]) -> list[str]:
    """The sentences on a scenario's landscape and its history."""

    def size(prefix: str) -> str:
        width, height = scenario[f"{prefix}area"]
        deme = scenario[f"{prefix}deme"]
        return f"{width * height * deme:,} individuals"

    match scenario["kind"]:
        case "non-spatial":
            return [f"The community was well mixed, and held {size('')}"]
        case "spatially-implicit":
            chance = f"with a chance of m = {scenario['migration']:g} at each birth"
            return [f"A local community of {size('local_')} drew immigrants, {chance}, from one of {size('meta_')}"]
        case "almost-infinite":
            density = f", at a density of {scenario['density']}" if "density" in scenario else ""
            return [f"The landscape was an endless plane with one individual in each cell{density}"]
    return _map_sentences(folder, scenario) + _history_sentences(folder, scenario.get("history"))


def _map_sentences(folder: Folder, scenario: dict[str, Any]) -> list[str]:
    """The sentences on today's map and what lies round it."""
    model = folder.model
    cells = f", of {model.grid.width:,} × {model.grid.height:,} cells" if model else ""
    if folder.cell_size:
        cells += f" of {metres_text(folder.cell_size)}"
    if "density" in scenario:
        full = f"{scenario['density']}"
    else:
        full = f"a deme of {scenario['deme']:,g} to a cell"
    said = [f"The habitat was {map_name(scenario['habitat'])}{cells}, with {full} where its value is 1"]
    if "surroundings" in scenario:
        said.append("Coarser maps of its surroundings extended it")
    said.append(_BOUNDARIES[scenario["boundary"]])
    if "fecundity" in scenario:
        said.append("Parents were weighted by a map of fecundity")
    return said + _obstacles(scenario)


def _history_sentences(folder: Folder, history: list[dict[str, Any]] | None) -> list[str]:
    """The sentences on how the habitat, its boundary and its barriers changed."""
    if not history:
        return []
    dates = [time_label(entry["time"], folder.summary.config) for entry in history]
    gradually = ", in part gradually" if any(entry.get("change") == "linear" for entry in history) else ""
    said = [f"The habitat changed{gradually}, as given by earlier maps dated {listed(dates)} before the present"]
    for date, entry in zip(dates, history, strict=True):
        when = f"Until {date} before the present"
        if "boundary" in entry:
            said.append(f"{when}, the boundary was {entry['boundary']}")
        if "barriers" in entry:
            said.append(f"{when}, there were {_barriers(entry['barriers'])}")
    return said


def crossing_text(crossing: float | str) -> str:
    """A barrier's chance of being crossed, in words."""
    return f"the chance in its field '{crossing}'" if isinstance(crossing, str) else f"a chance of {crossing:g}"


def _barriers(barriers: list[dict[str, Any]]) -> str:
    each = [f"the lines of {map_name(one['lines'])}, crossed with {crossing_text(one['crossing'])}" for one in barriers]
    return f"barriers along {listed(each)}" if each else "no barriers"


def _obstacles(scenario: dict[str, Any]) -> list[str]:
    """The sentences on barriers, permeability and edges."""
    said = []
    if scenario.get("barriers"):
        said.append(f"Dispersal met {_barriers(scenario['barriers'])}")
    if permeability := scenario.get("permeability"):
        per = _amount(permeability["per"]) if isinstance(permeability, dict) and "per" in permeability else "cell"
        said.append(f"A jump got through each {per} of ground with the permeability in {map_name(permeability)}")
    if edge := scenario.get("edge"):
        said.append(f"Habitat within {_amount(edge['depth'])} of a gap was multiplied by {edge['leave']:g}")
    return said


def _dispersal(kernel: dict[str, Any]) -> str:
    """The sentence on the kernel."""
    match kernel["kind"]:
        case "normal":
            return f"Dispersal was normal, with σ = {_amount(kernel['sigma'])} along each axis"
        case "clark2dt":
            shape = f"u = {_amount(kernel['u'], 'cells²')} and p = {kernel['p']:g}"
            return f"Dispersal followed the 2Dt kernel (Clark et al. 1999), with {shape}"
        case "normal-uniform":
            far = f"{kernel['long_probability']:g} of jumps went evenly up to {_amount(kernel['cutoff'])}"
            return f"Dispersal was normal, with σ = {_amount(kernel['sigma'])}, and a share of {far}"
    return "Dispersal followed a matrix of weights between cells"


def _speciation(config: dict[str, Any]) -> list[str]:
    """The sentences on speciation, the metacommunity and the length of a generation."""
    if isinstance(config["speciation"], list):
        rates = config["speciation"]
    else:
        rates = [config["speciation"]]
    said = [f"The chance of speciation at each birth was ν = {listed(list(map(label_of, rates)))}"]
    if window := config.get("protracted"):
        first, last = (time_label(float(window[end]), config) for end in ("min_time", "max_time"))
        said.append(f"Speciation was protracted (Rosindell et al. 2010), with times from {first} to {last}")
    if meta := config.get("metacommunity"):
        if "size" in meta:
            kind = f"a neutral metacommunity of {meta['size']:,} with ν = {meta['speciation']:g}"
        else:
            kind = "an observed metacommunity"
        said.append(f"Each such event stood for an immigrant from {kind}")
    years = f", or {config['generation']}" if "generation" in config else ""
    return [*said, f"A generation lasted {generation_length(config):g} units of model time{years}"]


def model_sentences(folder: Folder) -> list[str]:
    """The sentences on the landscape, on dispersal, and on the algorithm if it is approximate."""
    config = folder.summary.config
    scenario = config["scenario"]
    said = []
    if coarsens(config) and not folder.is_forward:
        resolution = config["algorithm"].get("resolution", 1)
        said.append(
            f"That algorithm is approximate: it traced old lineages on ever coarser cells, at resolution {resolution:g}"
        )
    said += _landscape(folder, scenario)
    if "dispersal" in scenario:
        said.append(_dispersal(scenario["dispersal"]))
        if scenario["dispersal"].get("own_cell") is False:
            said.append("No parent was in its offspring's own cell")
    return said


def method_sentences(folder: Folder) -> list[str]:
    """The sentences of a run's methods, without their full stops."""
    summary = folder.summary
    config = folder.summary.config
    first = summary.results[0]
    replicates = len({result.seed for result in summary.results})
    versions = summary.provenance.get("versions", {})
    program = f"coalescence {versions.get('coalescence', summary.version)}"
    if folder.is_forward:
        how = "forward in time"
    else:
        how = f"backwards in time (Rosindell et al. 2008), by its {summary.algorithm} algorithm"
    said = [f"Neutral communities (Hubbell 2001) were simulated with {program}, {how}"]
    said += model_sentences(folder)
    said += _speciation(config)
    if "plots" in config["sample"] and folder.model and folder.model.plots:
        plots = f" in {len(folder.model.plots.plots):,} plots"
    else:
        plots = ""
    alike = [first]
    if first.drawn:  # then the sample's size may differ between replicates
        alike = [result for result in summary.results if result.time == first.time]
    said.append(f"The sample was {individuals_text(alike)} individuals{plots}")
    if replicates > 1:
        seeds = f"{replicates:,} replicates, with seeds from"
    else:
        seeds = "one replicate, with seed"
    said.append(f"Edition {summary.provenance.get('streams')} was run for {seeds} {first.seed}")
    uncertain = list(config.get("uncertain", ()))
    if fitted := [key for key in first.drawn or () if key not in uncertain]:
        said.append(
            f"Those values of {listed(fitted)} are a fit's estimates, and each replicate took its own from that "
            "fit's posterior"
        )
    if first.drawn and uncertain:
        said.append(f"Each replicate drew its own {listed(uncertain)}, from the config's table of uncertain values")
    if folder.fit:
        said.append(_estimation(folder.fit))
    return said


def _estimation(fit: dict[str, Any]) -> str:
    """The sentence on how a fit found its values."""
    how = fit["method"]
    if "budget" in fit:
        if "misfit" in fit:
            how += " (Frazier and Drovandi 2019)"
        elif "adjusted" in fit:
            how += " (Beaumont et al. 2002)"
        how += f", from {fit['budget']:,} runs"
    keys = [key for key in fit["parameters"] if key != "theta"]
    return f"The values of {listed(keys)} were estimated by {how}"


def _text(sentences: list[str]) -> str:
    return " ".join(f"{sentence}." for sentence in sentences)


def _methods_of(folders: list[AnyFolder], sentences_of: Callable[[AnyFolder], list[str]]) -> Methods:
    """The methods of one run, or of all the combinations of one sweep."""
    described = evenly_chosen(folders, MOST_DESCRIBED)
    each = list(map(sentences_of, described))
    shared = [sentence for sentence in each[0] if all(sentence in others for others in each)]
    differing = {
        folder.label: _text([sentence for sentence in sentences if sentence not in shared])
        for folder, sentences in zip(described, each, strict=True)
    }
    for key in folders[0].swept:
        values = list(dict.fromkeys(value_text(folder.swept[key]) for folder in folders))
        shared.append(f"The key {key} took the {'values' if len(values) > 1 else 'value'} {listed(values)}")
    if len(described) < len(folders):
        shared.append(f"The list has {len(described)} of the {len(folders):,} combinations, and summary.json has all")
    return Methods(_text(shared), {label: text for label, text in differing.items() if text})


def methods_by_study(folders: list[AnyFolder], sentences_of: Callable[[AnyFolder], list[str]]) -> dict[str, Methods]:
    """The methods of each run or sweep, by its name."""
    studies: dict[object, list[AnyFolder]] = {}
    for folder in folders:
        studies.setdefault(folder.sweep or folder.label, []).append(folder)
    methods: dict[str, Methods] = {}
    for study in studies.values():
        name = study[0].study_name
        methods[str(study[0].sweep) if name in methods else name] = _methods_of(study, sentences_of)
    return methods


def works_cited(text: str) -> list[str]:
    """The full reference of each work that the text names."""
    return sorted(work for mark, work in _WORKS.items() if mark in text)
