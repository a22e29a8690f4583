"""Finding a GPU."""

import importlib.util

from coalescence.errors import InputError

_ON_CPU = 'algorithm.kind = "independent" gives the same results on a CPU, and can resume a GPU\'s checkpoint.'


def select_device(chosen: int | None, rank_on_node: int) -> None:
    """By default the ranks of a node take its GPUs in turn."""
    if not importlib.util.find_spec("numba_cuda"):
        raise InputError(
            "algorithm.kind: cuda needs the package numba-cuda, which is not installed.\n"
            f"Run `pip install 'coalescence[cuda]'`. {_ON_CPU}"
        )
    try:
        from numba import cuda

        count = len(cuda.gpus)
    except Exception as error:  # the driver has errors of many kinds
        raise InputError(
            f"algorithm.kind: cuda needs an NVIDIA GPU, and none was found ({' '.join(str(error).split())[:90]}).\n"
            f"Check that `nvidia-smi` lists one. {_ON_CPU}"
        ) from None
    if (chosen or 0) >= count:
        raise InputError(
            f"algorithm.device: there is no GPU {chosen or 0}: this process can see {count}, counting from 0.\n"
            f"Choose one that `nvidia-smi` lists, or leave the key out. {_ON_CPU}"
        )
    cuda.select_device(rank_on_node % count if chosen is None else chosen)
