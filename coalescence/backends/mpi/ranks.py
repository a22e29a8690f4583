"""A team of MPI ranks.

Every operation opens with the same roll call, of a fixed size. A rank that has failed answers the next one,
whichever operation it belongs to, so that nobody is left waiting and all can end in good order.
"""

import contextlib
import pickle
import signal
import socket
import threading
import time
import traceback
from collections.abc import Iterator
from typing import Any

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from coalescence.backends.team import Team, Value
from coalescence.errors import LOG, InputError, ReporterError
from coalescence.kernels.counts import divide_up
from coalescence.kernels.jit import Ints, Records
from coalescence.resources import allowed_cores, usable_cores

_SLOT = 192  # bytes: a flag for failure, a length, and the value itself if it fits
_HEAD = 8  # the first of those bytes, which hold the flag and the length
_BLOCK = 4096  # bytes, in which longer values are counted
_EXPECTED = (InputError, ReporterError, MemoryError, OSError, KeyboardInterrupt)
SPIN = 5e-4  # seconds, before a rank that has a core of its own sleeps


class _FailureError(Exception):
    """News of a failure, which every rank has now had."""


def _portable(error: BaseException, rank: int) -> BaseException:
    """An error that can be sent to other ranks, and says which one it came from."""
    for kind in _EXPECTED:
        if isinstance(error, kind):
            return kind(f"rank {rank}: {error}" if rank else str(error))
    return RuntimeError(f"rank {rank} failed:\n{''.join(traceback.format_exception(error))}")


class Ranks(Team):
    """The team of the ranks of an MPI communicator."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm
        self.rank = comm.rank
        self.size = comm.size
        self.answer = bytearray(_SLOT)
        self.answers = bytearray(_SLOT * self.size)
        self.calling: MPI.Request | None = None
        self.payload = b""
        self.interrupted = False
        self.committed = False  # others are counting on this rank for the second half of an operation
        self.messages = self.bytes = 0  # operations, and what this rank sent in them
        self.spin = 0.0
        cores = allowed_cores()
        machines = self.share((socket.gethostname(), cores))
        own_host, _ = machines[self.rank]
        self.node = [rank for rank, (host, _) in enumerate(machines) if host == own_host]  # the ranks on this machine
        # The ranks that may run on any of this one's cores, itself included.
        self.sharers = sum(bool(machines[rank][1] & cores) for rank in self.node)
        self.spin = SPIN if self.sharers <= len(cores) else 0.0

    def _wait(self, request: MPI.Request) -> None:
        # MPI's own wait never stops spinning, and takes the core from any rank that shares it.
        started = time.monotonic()
        while not request.Test():
            if (waited := time.monotonic() - started) > self.spin:
                time.sleep(min(waited / 20, 0.005))

    @property
    def cores(self) -> int:
        return usable_cores(self.sharers, len(self.node), self.size)

    @property
    def ranks_on_node(self) -> int:
        return len(self.node)

    @property
    def rank_on_node(self) -> int:
        return self.node.index(self.rank)

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        try:
            with self._deferring_ctrl_c():
                yield
                self.share(None)
        except _FailureError as failure:
            raise failure.args[0] from None
        except BaseException as error:
            if self.committed:
                LOG.error("%s", _portable(error, self.rank))
                self.comm.Abort(1)
            with contextlib.suppress(_FailureError):
                if self.calling is not None:
                    self._hear()
                self._call(_portable(error, self.rank), failed=True)
                self._hear()
            raise

    @contextlib.contextmanager
    def _deferring_ctrl_c(self) -> Iterator[None]:
        """Hold Ctrl-C back until the next roll call."""
        main = threading.current_thread() is threading.main_thread()
        if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, lambda *_: setattr(self, "interrupted", True))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _call(self, value: object, *, failed: bool = False) -> None:
        """Start a roll call with this rank's value. `_hear` finishes it."""
        if self.interrupted and not failed:
            self.interrupted = False
            raise KeyboardInterrupt
        self.payload = payload = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        head = 2 * len(payload) + failed  # so that an odd one marks a failure
        message = head.to_bytes(_HEAD, "little") + payload[: _SLOT - _HEAD]
        self.answer[: len(message)] = message
        self.calling = self.comm.Iallgather(self.answer, self.answers)
        self.messages += 1
        self.bytes += max(len(payload), _SLOT)

    def _gather_whole(self, lengths: list[int]) -> tuple[bytearray, list[int]]:
        """Send all values again, since one did not fit its slot. Returns their bytes, and where each rank's start."""
        # Counted in blocks, since MPI's counts of bytes end at 2 GB.
        blocks = [divide_up(length, _BLOCK) for length in lengths]
        starts = [_BLOCK * sum(blocks[:rank]) for rank in range(self.size)]
        data = bytearray(sum(blocks) * _BLOCK)
        own_start = starts[self.rank]
        data[own_start : own_start + len(self.payload)] = self.payload
        self.payload = b""

        block = MPI.BYTE.Create_contiguous(_BLOCK).Commit()
        self._wait(self.comm.Iallgatherv(MPI.IN_PLACE, [data, blocks, block]))
        block.Free()
        return data, starts

    def _hear(self) -> list[Any]:
        """Finish a roll call, and return every rank's value. It raises an exception if any rank has failed."""
        assert self.calling is not None
        self.committed = True
        self._wait(self.calling)
        self.calling = None
        words = memoryview(self.answers).cast("q")
        heads = words[:: _SLOT // _HEAD].tolist()  # the first word of each rank's slot
        lengths = [head // 2 for head in heads]
        if max(lengths) <= _SLOT - _HEAD:
            data = self.answers
            starts = list(range(_HEAD, len(self.answers), _SLOT))
        else:
            data, starts = self._gather_whole(lengths)
        self.committed = False

        values = [
            pickle.loads(memoryview(data)[start : start + length])
            for start, length in zip(starts, lengths, strict=True)
        ]
        for head, value in zip(heads, values, strict=True):
            if head % 2:
                self.interrupted = False
                raise _FailureError(value)
        return values

    def share(self, value: Value) -> list[Value]:
        self._call(value)
        return self._hear()

    def poll(self, value: Value, *, wait: bool) -> list[Value] | None:
        if self.calling is None:
            self._call(value)
        assert self.calling is not None
        return self._hear() if wait or self.calling.Test() else None

    def exchange(self, rows: Records, counts: Ints) -> Records:
        if not any(self.share(len(rows))):
            return rows
        self.committed = True
        counts = np.asarray(counts, np.int64)
        coming = np.empty_like(counts)
        self._wait(self.comm.Ialltoall(counts, coming))
        received = np.empty((coming.sum(), *rows.shape[1:]), rows.dtype)
        # Counted in rows, since MPI's counts of bytes end at 2 GB.
        row = MPI.BYTE.Create_contiguous(rows.itemsize * int(np.prod(rows.shape[1:]))).Commit()
        sending, receiving = (array.reshape(-1).view(np.uint8) for array in (rows, received))
        self._wait(self.comm.Ialltoallv([sending, counts.tolist(), row], [receiving, coming.tolist(), row]))
        row.Free()
        self.committed = False
        self.messages += 2
        self.bytes += rows.nbytes
        return received

    def in_turn(self, value: Value) -> Iterator[Value]:
        large = pkl5.Intracomm(self.comm)
        if self.leads:
            yield value
        for rank in range(1, self.size):
            self.share(None)
            self.committed = True
            if rank == self.rank:
                large.send(value, 0)
            received = large.recv(source=rank) if self.leads else value
            self.committed = False
            if self.leads:
                yield received
