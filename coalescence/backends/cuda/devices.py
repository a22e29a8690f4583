"""Finding a GPU, and this process's part of its memory."""

import importlib.util
import math
from dataclasses import dataclass

from coalescence.backends.team import Team
from coalescence.errors import InputError
from coalescence.extras import install_command

_ON_CPU = 'algorithm.kind = "independent" gives the same results on a CPU, and can resume a GPU\'s checkpoint.'


@dataclass
class _Allowance:
    """This process's share of a card that several ranks use."""

    bytes: float = math.inf


_allowance = _Allowance()


def _memory_left() -> float:
    from numba import cuda

    context = cuda.current_context()
    if manager := getattr(context, "memory_manager", None):  # the simulator has none
        manager.deallocations.clear()  # freed arrays wait there, and still count as used
    return float(context.get_memory_info().free)


def free_memory() -> float:
    """The bytes of the device that this process may take, once it has let go of its own arrays."""
    return min(_memory_left(), _allowance.bytes)


def select_device(chosen: int | None, team: Team) -> None:
    """Take a GPU. By default the ranks of a node take its GPUs in turn."""
    if not importlib.util.find_spec("numba_cuda"):
        raise InputError(
            "algorithm.kind: cuda needs the package numba-cuda, which is not installed.\n"
            f"{_ON_CPU} To install it, run: {install_command('cuda')}"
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
    number = team.rank_on_node % count if chosen is None else chosen
    cuda.select_device(number)
    # By its id, since a scheduler may show each rank its own card as number 0. No rank has taken memory yet.
    card = getattr(cuda.gpus[number], "uuid", number)
    cards_and_memories = team.share((card, _memory_left()))
    seen_by_sharers = [free for other, free in cards_and_memories if other == card]
    _allowance.bytes = min(seen_by_sharers) / len(seen_by_sharers)
