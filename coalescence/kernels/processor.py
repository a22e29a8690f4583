"""What the processor can do."""

import functools
import platform
import sys

import llvmlite.binding as llvm
import numba

# LLVM names Apple's chips but lists none of their features. Every one of them has these.
APPLE_SILICON = frozenset({"+neon", "+aes"})


@functools.cache
def cpu_features() -> frozenset[str]:
    """The features that Numba is compiling for, such as "+avx2"."""
    config = vars(numba.config)
    if config["CPU_FEATURES"] is not None:
        return frozenset(config["CPU_FEATURES"].split(","))
    if sys.platform == "darwin" and platform.machine() == "arm64" and not config["CPU_NAME"]:
        return APPLE_SILICON
    try:
        found = llvm.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot tell, and Numba then assumes none
        return frozenset()
    names = [name for name, is_there in found.items() if is_there]
    if not config["ENABLE_AVX"]:
        names = [name for name in names if not name.startswith("avx")]
    return frozenset(f"+{name}" for name in names)
