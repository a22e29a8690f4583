"""Reporters that write a table."""

from typing import Any, ClassVar

from coalescence.config.fields import suggest
from coalescence.errors import InputError
from coalescence.events.ancestry import Genealogy
from coalescence.events.table import Table
from coalescence.kernels.jit import Ints
from coalescence.reporters.formats import FORMATS, TableFile
from coalescence.reporters.labels import checked_option, labels_of
from coalescence.reporters.protocol import Frame, Run, approximation_in

PIECE = 1 << 18  # rows


class TableReporter:
    """A reporter that writes one table, in any of the formats."""

    table: ClassVar[str]

    def __init__(self, format: str = "csv") -> None:
        self.format = str(format).lower()
        if self.format not in FORMATS:
            raise ValueError(f"there is no format '{format}'. {suggest(self.format, FORMATS)}")

    def start(self, run: Run) -> None:
        path = run.path(f"{run.name}.{self.format}")
        self.file = TableFile(path, self.table, is_approximate=bool(approximation_in(run.config)))

    def result(self) -> dict[str, Any]:
        self.file.close()
        return {"file": self.file.path.name if self.file.writer else None, "rows": self.file.rows}


class Events(TableReporter):
    """A row for each event."""

    table = "events"

    def on_events(self, events: Table) -> None:
        self.file.append(events)


class SpeciesTableReporter(TableReporter):
    """A reporter whose table, with `labels`, ends with a column that names each row's species."""

    def __init__(self, format: str = "csv", labels: bool = False) -> None:
        super().__init__(format)
        self.labels = checked_option(labels)

    def append(self, table: Table, species_ids: Ints) -> None:
        if self.labels:
            table = Table(dict(table.items()) | {"label": labels_of(species_ids)})
        self.file.append(table)


class CommunityTable(SpeciesTableReporter):
    """The community as a table. `coordinates` adds each cell's centre on the map, and `regions` its region."""

    table = "community"

    def __init__(
        self, format: str = "csv", labels: bool = False, coordinates: bool = False, regions: Any = None
    ) -> None:
        super().__init__(format, labels)
        self.coordinates = checked_option(coordinates, "coordinates")
        self.regions = None
        if regions is not None:
            from coalescence.reporters.built_in.regions import Regions

            self.regions = Regions(regions)

    def check_frame(self, frame: Frame) -> None:
        if self.coordinates and not (frame.transform or frame.cell_size):
            raise InputError("the landscape has no coordinates. Use a georeferenced habitat, or remove `coordinates`.")

    def start(self, run: Run) -> None:
        self.check_frame(run.frame)
        super().start(run)
        self.frame = run.frame
        if self.regions:
            self.regions.start(run)

    def on_community(self, community: Table) -> None:
        pieces = community.pieces(PIECE) if len(community) else [community]  # an empty table still has its header
        for piece in pieces:
            columns = dict(piece.items())
            if self.coordinates:
                columns["map_x"], columns["map_y"] = self.frame.centres(piece["x"], piece["y"])
            if self.regions:
                columns["region"] = self.regions.names_of(piece)
            self.append(Table(columns), piece["species_id"])


class IndividualTable(SpeciesTableReporter):
    """A row for each sampled individual, with its parent in the genealogy and its species."""

    table = "individuals"

    def on_genealogy(self, genealogy: Genealogy) -> None:
        columns = ("id", "x", "y", "index", "parent", "species")
        self.append(genealogy.individuals.only(*columns), genealogy.individuals["species_id"])
