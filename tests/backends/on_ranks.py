"""Run under mpirun: calls `simulate` with each set of arguments in a file, and saves the summaries."""

import gc
import json
import sys
from pathlib import Path

import coalescence

gc.disable()  # it would slow compiling
summaries = [coalescence.simulate(**call).to_dict() for call in json.loads(Path(sys.argv[1]).read_text())]
if "mpi4py.MPI" not in sys.modules or sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0:
    Path(sys.argv[2]).write_text(json.dumps(summaries))
