"""Between groups and community tables, so that a model can start from coalescence and use its analyses."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from coalescence.config.sources import ConfigSource
from coalescence.errors import InputError
from coalescence.events.community import combine_communities
from coalescence.events.table import Table
from coalescence.files import StrPath
from coalescence.forward.steps.columns import Columns
from coalescence.forward.steps.world import Group
from coalescence.reporters.loading import ReporterSource, load_reporters
from coalescence.reporters.protocol import Frame, ReporterGroup, Run, Settings
from coalescence.run.simulate import simulate


def simulated_community(config: ConfigSource, **options: Any) -> Table:
    """Trace a sample back, to get a community that a forward model can start from.

    Args:
        config: As for `coalescence.simulate`. It must give just one result.
        **options: Any other arguments of that function.

    Returns:
        A table with a row for each species in each cell.

    Raises:
        InputError: If the config is wrong, or gives several results.

    Examples:
        >>> from coalescence.forward import steps
        >>> scenario = {"kind": "non-spatial", "area": [10, 10], "deme": 10}
        >>> community = steps.simulated_community({"edition": 4, "speciation": 0.01, "scenario": scenario}, seed=1)
        >>> int(community["count"].sum())
        1000
    """

    class Keeper:
        tables: ClassVar[list[Table]] = []

        def on_community(self, community: Table) -> None:
            if self.tables:
                raise InputError("this run has several results. Give it one replicate, speciation rate and time.")
            self.tables.append(community)

    simulate(config, reporters=[Keeper], **options)
    return Keeper.tables[0]


def group_from(community: Any, random: np.random.Generator, cell: float = 1.0) -> Group:
    """Make a group of individuals from a community. Each lies somewhere in its cell.

    Args:
        community: A table or a data frame with the columns x, y, species_id and count.
        random: The generator that places them.
        cell: The side of a cell.

    Returns:
        A group with a variety for each species, whose id is the species_id.

    Raises:
        KeyError: If the community lacks one of those columns.

    Examples:
        >>> import numpy as np
        >>> from coalescence.forward import steps
        >>> scenario = {"kind": "non-spatial", "area": [10, 10], "deme": 10}
        >>> community = steps.simulated_community({"edition": 4, "speciation": 0.01, "scenario": scenario}, seed=1)
        >>> group = steps.group_from(community, np.random.default_rng(1))
        >>> len(group.individuals)
        1000
    """
    x, y, ids, counts = (np.asarray(community[name]) for name in ("x", "y", "species_id", "count"))
    corners = np.column_stack([x, y]).repeat(counts, axis=0)
    inside = 1e-6 + random.random(corners.shape) * (1 - 2e-6)  # so that rounding keeps it in its cell
    return Group(Columns(position=(corners + inside) * cell, variety=ids.repeat(counts)))


def community_of(group: Group, cell: float = 1.0) -> Table:
    """Count a group's individuals in square cells, by the first two axes of their positions.

    Args:
        group: The individuals, whose varieties are taken as species.
        cell: The side of a cell.

    Returns:
        A table with a row for each species in each cell.

    Raises:
        InputError: If a position is negative, since cells count from 0.

    Examples:
        >>> import numpy as np
        >>> from coalescence.forward import steps
        >>> scenario = {"kind": "non-spatial", "area": [10, 10], "deme": 10}
        >>> community = steps.simulated_community({"edition": 4, "speciation": 0.01, "scenario": scenario}, seed=1)
        >>> group = steps.group_from(community, np.random.default_rng(1))
        >>> len(steps.community_of(group)) == len(community)
        True
    """
    positions = np.floor(group.individuals["position"][:, :2] / cell)
    if not ((positions >= 0) & (positions < 2**31)).all():
        raise InputError("a community's cells count from 0. Shift the positions first, so that none is negative.")
    cells = positions.astype(np.int64)
    x = cells[:, 0]
    y = cells[:, 1] if cells.shape[1] > 1 else np.zeros_like(x)  # a line is one row of cells
    columns = {"x": x, "y": y, "species_id": group.individuals["variety"], "count": np.ones(len(x), np.int64)}
    return combine_communities([Table(columns)])


def analyse(community: Table, reporters: Iterable[ReporterSource], folder: StrPath = ".") -> dict[str, Any]:
    """Give a community to reporters.

    Args:
        community: A table with a row for each species in each cell.
        reporters: Reporters of communities. Each is a kind such as "abundances", a dict, or a class.
        folder: Where their files go.

    Returns:
        Each reporter's report, by its name.

    Raises:
        InputError: If a reporter is unknown, or has a wrong option.
        ReporterError: If a reporter fails.

    Examples:
        >>> from coalescence.forward import steps
        >>> scenario = {"kind": "non-spatial", "area": [10, 10], "deme": 10}
        >>> community = steps.simulated_community({"edition": 4, "speciation": 0.01, "scenario": scenario}, seed=1)
        >>> reports = steps.analyse(community, ["abundances"])
        >>> len(reports["abundances"]["abundances"])
        44
    """

    def path(name: str) -> Path:
        Path(folder).mkdir(parents=True, exist_ok=True)
        return Path(folder, name)

    frame = Frame(int(community["x"].max(initial=0)) + 1, int(community["y"].max(initial=0)) + 1)
    run = Run(0, 0.0, 0.0, int(community["count"].sum()), Settings(seed=0), frame, path)
    return ReporterGroup(load_reporters(reporters), run).finish(community, None)
