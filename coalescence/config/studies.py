"""The tables that make a study of a config: plots, a census, keys to sweep or to fit, targets and loci."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from coalescence.config.fields import AS_WRITTEN, NUMBER, OR_YEARS, Custom, Positive, Section, as_list, plain_number
from coalescence.config.maps import Map
from coalescence.config.tables import CensusSource, PlotsFile, RichnessFile
from coalescence.config.units import SQUARE_METRES, Measure, measure

STUDY_KEYS = ("sweep", "fit")


# The validator does nothing. It tells the JSON Schema that a bare file name will do.
Plots = Annotated[PlotsFile, BeforeValidator(lambda table: table, json_schema_input_type=str | PlotsFile)]


def _richness(value: Any) -> int | RichnessFile:
    """An observed richness as a number, or as the file that has one for each plot."""
    value = plain_number(value)
    if isinstance(value, str | os.PathLike | Mapping | RichnessFile) and not str(value).isdecimal():
        return RichnessFile.model_validate(value)
    if isinstance(value, int | float | str) and float(value) >= 1 and float(value).is_integer():
        return int(value)
    raise ValueError(f"should be a whole number of species, or a table with a row for each plot, not {value!r:.60}.")


def _plain_richness(richness: int | RichnessFile) -> Any:
    return richness if isinstance(richness, int) else richness.model_dump(mode="json", exclude_none=True)


Richness = Annotated[int | RichnessFile, Custom(_richness, _plain_richness, int | str | RichnessFile)]


class Observed(Section):
    """What was seen in the field: a census, or just its richness."""

    counts: CensusSource | None = None
    richness: Richness | None = None

    @model_validator(mode="after")
    def _has_one(self) -> Self:
        if (self.counts is None) == (self.richness is None):
            raise ValueError('give either a census, as in counts = "counts.csv", or a number, as in richness = 300.')
        return self


def _area(text: Any) -> Measure:
    area = measure(text, SQUARE_METRES, "50 ha")
    if not area > 0:
        raise ValueError(f'should be above 0, not "{area.text}".')
    return area


Area = Annotated[float, PlainValidator(_area, str), AS_WRITTEN]
Areas = Annotated[tuple[Area, ...], Field(min_length=1, max_length=20), BeforeValidator(as_list, str | list[str])]


class PredictConfig(Section):
    """The plots, the mask or the areas whose species are to be predicted."""

    plots: Plots | None = None
    mask: Map | None = None
    areas: Areas | None = None

    @model_validator(mode="after")
    def _has_a_target(self) -> Self:
        if self.plots is None and self.mask is None and self.areas is None:
            raise ValueError('say what to predict: give `plots`, a `mask`, or `areas` such as ["50 ha"].')
        return self


MutationRate = Annotated[float, Field(gt=0, le=1), NUMBER]  # for each generation


class Sequence(Section):
    """A stretch of DNA, whose sites mutate."""

    kind: Literal["sequence"] = "sequence"
    rate: MutationRate  # of each site
    length: Annotated[int, Field(ge=1, le=10**9), NUMBER]

    @property
    def new_alleles(self) -> float:
        """The chance that a gene copy differs from its parent."""
        return 1 - (1 - self.rate) ** self.length


class Microsatellite(Section):
    """A run of repeats, whose length mutates."""

    kind: Literal["microsatellite"] = "microsatellite"
    rate: MutationRate

    @property
    def new_alleles(self) -> float:
        return self.rate


class Snp(Section):
    """A panel of single sites that vary today."""

    kind: Literal["snp"] = "snp"
    sites: Annotated[int, Field(ge=1, le=10**8), NUMBER]

    @property
    def new_alleles(self) -> float:
        """The chance of a new allele, which is 0: a panel of SNPs holds those that vary today."""
        return 0.0


class GeneticsConfig(Section):
    """How many loci are traced, and how they mutate."""

    loci: Annotated[int, Field(ge=1, le=1_000_000), NUMBER]
    ploidy: Annotated[int, Field(ge=1, le=16), NUMBER] = 2
    mutation: Annotated[Sequence | Microsatellite | Snp, Field(discriminator="kind")]
    max_time: Annotated[Positive, OR_YEARS] | None = None

    @model_validator(mode="after")
    def _fits_genepop(self) -> Self:
        if isinstance(self.mutation, Microsatellite) and self.ploidy > 2:
            raise ValueError("Genepop's format holds only haploid and diploid microsatellites. Use other markers.")
        return self


def listed_by_key(table: Any, prefix: str = "") -> dict[str, list[Any]]:
    """The lists in a table, by dotted key. TOML reads a dotted key without quotes as tables within tables."""
    if not isinstance(table, Mapping):
        raise ValueError('should be a table of keys, each with a list, as in "scenario.dispersal.sigma" = [1, 4].')
    found: dict[str, list[Any]] = {}
    for part, values in table.items():
        key = prefix + str(part).strip("\"'")
        if isinstance(values, Mapping):
            found |= listed_by_key(values, f"{key}.")
        elif isinstance(values, list | tuple | range | np.ndarray) and len(values):
            found[key] = [value.item() if isinstance(value, np.generic) else value for value in values]
        else:
            raise ValueError(f"{key} should be a list of values, such as [1, 4], not {values!r:.60}.")
    return found


KeyLists = Annotated[dict[str, list[Any]], BeforeValidator(listed_by_key, json_schema_input_type=dict[str, Any])]
