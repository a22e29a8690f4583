"""Small faults, planted in a copy of the package, that the suite must notice."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import coalescence

# The algorithm to run, the file, and the text to replace.
FAULTS = {
    "a place's events come 0.5% late": (
        "independent",
        "algorithms/independent/streams.py",
        "(Decimal(4) / 3).ln()",
        "(Decimal(4) / 3).ln() * Decimal('1.005')",
    ),
    "waits are 0.5% long": ("gillespie", "kernels/draws/ziggurat.py", "else value\n", "else value * 1.005\n"),
    "jumps are 0.5% wide": (
        "classical",
        "model/dispersal/jumps.py",
        "Shape(config.sigma)",
        "Shape(config.sigma * 1.005)",
    ),
    "speciation is 1% rare": ("skipping", "kernels/random.py", "probability * 2.0**63", "probability * 0.99 * 2.0**63"),
    "the safe distance is a fifth": ("leaping", "algorithms/leaping/levels.py", "to_hit) * 1.005", "to_hit) * 0.2"),
    "leaps are 5% wide": ("leaping", "algorithms/leaping/levels.py", "np.sqrt(smooth)", "np.sqrt(smooth) * 1.05"),
}
# Only the models of features.py can show these.
FEATURE_FAULTS = {
    "jumps on a map are 1% wide": (
        "independent",
        "model/habitats/reading.py",
        "build_jumps(shape_of(kernel))",
        "build_jumps(shape_of(kernel)._replace(sigma=kernel.sigma * 1.01))",
    ),
    "a matrix's offspring leave 1% often": (
        "skipping",
        "model/landscape/matrix.py",
        '"leaving"] = of_other_sites',
        '"leaving"] = 1.01 * of_other_sites',
    ),
    "the slowest turnover is 1% fast": (
        "gillespie",
        "model/habitats/reading.py",
        "np.append(rates, ",
        "np.append(rates * np.where(rates == rates.min(), 1.01, 1), ",
    ),
    "history is 1% late": (
        "independent",
        "model/habitats/changes.py",
        "append((entry.time, epoch))",
        "append((entry.time * 1.01, __import__('dataclasses').replace(epoch, time=entry.time * 1.01)))",
    ),
    "later rates are 1% high": (
        "classical",
        "model/rules.py",
        "threshold(rate) for rate in speciation",
        "threshold(rate * 1.01**n) for n, rate in enumerate(speciation)",
    ),
    "forward deaths are 1% frequent": (
        "independent",
        "forward/neutral/community.py",
        "Deaths(self._layout.rate,",
        "Deaths(self._layout.rate * 1.01,",
    ),
}
FAULTS |= FEATURE_FAULTS


def plant(fault: str, folder: Path) -> None:
    """Copy the package into a folder, with one fault in it."""
    _, file, sound, faulty = FAULTS[fault]
    path = shutil.copytree(Path(coalescence.__file__).parent, folder / "coalescence") / file
    if path.read_text().count(sound) != 1:
        raise RuntimeError(f"cannot plant '{fault}': {file} has changed")
    path.write_text(path.read_text().replace(sound, faulty))


def is_caught(fault: str) -> bool:
    algorithm = FAULTS[fault][0]
    with tempfile.TemporaryDirectory() as folder:
        plant(fault, Path(folder))
        environment = os.environ | {
            "PYTHONPATH": f"{folder}{os.pathsep}{Path(__file__).parent.parent}",
            "COALESCENCE_CACHE": folder,
        }
        command = [sys.executable, "-m", "verification", "--algorithm", algorithm, "--no-figure"]
        command += ["--features"] if fault in FEATURE_FAULTS else []
        with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True) as suite:
            failure = next((line for line in suite.stdout if "FAIL" in line), "")
            suite.kill()
    print(f"{fault} ({algorithm}): {' '.join(failure.split()) or 'MISSED'}", flush=True)
    return bool(failure)
