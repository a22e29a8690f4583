"""For the benchmarks: runs ./config.toml, perhaps under mpirun, and prints what that cost the busiest rank."""

import json
import resource
import time
from typing import Any

from coalescence.algorithms.independent.stepper import Independent
from coalescence.backends.mpi.launch import join_team
from coalescence.run.planning.planner import make_plan
from coalescence.run.simulation import Simulation

counts, rise = {"events": 0, "rows": 0, "waterlines": 0}, Independent.rise


def counted(self: Independent, *arguments: Any) -> Any:
    counts["rows"] += self.remaining
    counts["waterlines"] += 1
    traced_before = self.traced
    outputs = rise(self, *arguments)
    counts["events"] += self.traced - traced_before
    return outputs


Independent.rise = counted
team = join_team()
summary = Simulation(make_plan("config.toml", team=team), time.monotonic()).run(None)
own = counts | {
    "seconds": summary.seconds,
    "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6,
    "operations": getattr(team, "messages", 0),
    "bytes": getattr(team, "bytes", 0),
}
ranks = team.share(own)
if team.leads:
    most = {name: max(rank[name] for rank in ranks) for name in own}
    print(json.dumps(most | {"richness": [result.richness for result in summary.results]}))
