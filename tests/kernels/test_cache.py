"""A kernel is compiled again after an edit to anything that it can reach, and after no other."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

FILES = {
    "__init__": "",
    "limits": "import numpy as np\nOFFSET = 3\nTABLE = np.array([10, 20])\nSCALE = 2\nUNUSED = 5\n",
    "shapes": """
from typing import NamedTuple
from coalescence.kernels.jit import polymorphic

class Box(NamedTuple):
    width: int
    height: int

class Disc(NamedTuple):
    radius: int

@polymorphic
def size(shape):
    raise NotImplementedError
""",
    "bodies": """
from coalescence.kernels.jit import implements
from toy.helpers import lifted
from toy.shapes import Box, Disc, size

@implements(size, Box)
def box_size(box):
    return lifted(box.width * 100 + box.height)

@implements(size, Disc)
def disc_size(disc):
    return disc.radius * 7
""",
    "helpers": """
from coalescence.kernels.jit import inline, outline
from toy import limits
from toy.limits import OFFSET, TABLE

@inline
def lifted(number):
    return number + 1000

@inline
def shifted(number):
    # a comment
    return (number + OFFSET + TABLE[1]) * limits.SCALE

def never_called():
    return 11
""",
    "main": """
from coalescence.kernels.jit import kernel
from toy.helpers import shifted
from toy.shapes import size

@kernel
def total(shape):
    return shifted(size(shape)) + 0
""",
}
SCRIPT = "import toy.bodies; from toy.main import total; from toy.shapes import Box; print(total(Box(1, 2)))"
UNEDITED = 2250


def run_toy(edit=None):
    """Returns the kernel's result, and how many kernels the cache then holds."""
    Path("toy").mkdir(exist_ok=True)
    for name, text in FILES.items():
        if edit and edit[0] == name:
            assert edit[1] in text
            text = text.replace(*edit[1:])
        Path("toy", f"{name}.py").write_text(text)
    environment = os.environ | {"COALESCENCE_CACHE": "cache"}
    done = subprocess.run([sys.executable, "-B", "-c", SCRIPT], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return int(done.stdout), len(list(Path("cache").glob("toy.main.total-*")))


def test_an_edit_to_anything_that_a_kernel_reaches_is_noticed():
    edits = {
        ("main", "+ 0", "+ 1"): 2251,
        ("helpers", "number + OFFSET", "number - OFFSET"): 2238,
        ("helpers", "@inline\ndef lifted", "@outline\ndef lifted"): UNEDITED,
        ("limits", "OFFSET = 3", "OFFSET = 4"): 2252,
        ("limits", "[10, 20]", "[10, 21]"): 2252,
        ("limits", "SCALE = 2", "SCALE = 1"): 1125,
        ("bodies", "* 100", "* 200"): 2450,
        ("helpers", "+ 1000", "+ 2000"): 4250,
        ("shapes", "width: int\n    height: int", "height: int\n    width: int"): 2448,
    }
    assert run_toy() == (UNEDITED, 1)
    for compiled, (edit, result) in enumerate(edits.items(), start=2):
        assert run_toy(edit) == (result, compiled), edit


@pytest.mark.parametrize(
    "edit",
    [
        ("limits", "UNUSED = 5", "UNUSED = 6"),
        ("helpers", "return 11", "return 12"),
        ("helpers", "# a comment", "# a longer\n    # comment"),
        ("bodies", "* 7", "* 8"),
    ],
    ids=["constant", "function", "comment", "body for another shape"],
)
def test_an_edit_out_of_reach_keeps_the_compiled_kernel(edit):
    assert run_toy() == (UNEDITED, 1)
    assert run_toy(edit) == (UNEDITED, 1)


DIGESTS = """
import importlib, pkgutil, coalescence
from coalescence.kernels.compiling.cache import KernelCache
from coalescence.kernels.compiling.reach import reach_digest

for module in pkgutil.walk_packages(coalescence.__path__, "coalescence."):
    if "@kernel" in open(importlib.util.find_spec(module.name).origin).read():
        for name, value in vars(importlib.import_module(module.name)).items():
            if isinstance(getattr(value, "_cache", None), KernelCache):
                print(module.name, name, reach_digest(value.py_func, ()))
"""


def test_every_kernel_has_the_same_key_in_every_process():
    first, second = (subprocess.check_output([sys.executable, "-c", DIGESTS], text=True) for _ in range(2))
    assert len(first.splitlines()) > 50
    assert first == second


def test_a_kernel_whose_compiling_failed_does_not_wait_for_its_own_lock(monkeypatch):
    from numba.core.errors import TypingError

    from coalescence.kernels.compiling import cache
    from coalescence.kernels.jit import kernel

    @kernel
    def broken(number):
        return number.no_such_thing

    monkeypatch.setattr(cache.time, "sleep", lambda _: pytest.fail("it waits"))
    for _ in range(2):
        with pytest.raises(TypingError):
            broken(1)
