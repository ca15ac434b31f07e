"""Dynamic batching: the requests that arrive while a model is busy become its next batch.

A request to an idle model starts at once, and batches grow only as the load does. If few requests are waiting
after a slow batch, a short pause lets the clients that were just answered join them. Otherwise clients that
ask again at once would stay divided into two batches of half the size.
"""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Generic, TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")

_BATCH_SIZE = 1 << 16  # In bytes of requests. A larger batch would delay its first answer.
# The pause between two batches: a share of the time that the first took, within limits in seconds.
_PAUSE_SHARE, _SHORTEST_PAUSE, _LONGEST_PAUSE = 0.15, 0.001, 0.005
_PATIENCE = 0.25  # After so many seconds in the queue, a job is started only if its client is still there.


@dataclass(slots=True)
class _Entry(Generic[Job, Result]):
    """A job in the queue, with the other arguments of `Batcher.submit`, its result and its arrival time."""

    job: Job
    size: int
    is_abandoned: Callable[[], Awaitable[bool]]
    future: asyncio.Future[Result]
    arrival: float


class Batcher(Generic[Job, Result]):
    """A queue of jobs, which one thread works through in batches, so that the event loop stays free.

    Args:
        work: Returns one result for each job of a batch. It must not change the jobs, as it is called again
            with fewer of them if it raises an error.

    Attributes:
        waiting_size: The total size of the jobs that have not been started.
    """

    def __init__(self, work: Callable[[Sequence[Job]], list[Result]]) -> None:
        self.waiting_size = 0
        self._work = work
        self._waiting: deque[_Entry[Job, Result]] = deque()
        self._thread = ThreadPoolExecutor(1, "neuralseq")
        self._task: asyncio.Task[None] | None = None

    def submit(
        self, job: Job, size: int, is_abandoned: Callable[[], Awaitable[bool]]
    ) -> asyncio.Future[Result]:
        """Add a job to the queue, and return its future result.

        Args:
            job: The job.
            size: The size of its request, in bytes.
            is_abandoned: Returns whether its client has gone. The result is then a `ConnectionAbortedError`.
        """
        loop = asyncio.get_running_loop()
        future: asyncio.Future[Result] = loop.create_future()
        self._waiting.append(_Entry(job, size, is_abandoned, future, loop.time()))
        self.waiting_size += size
        if self._task is None or self._task.done():
            self._task = loop.create_task(self._drain())
        return future

    async def _drain(self) -> None:
        """Run batches until no job is waiting."""
        loop = asyncio.get_running_loop()
        while batch := await self._next_batch(loop.time()):
            jobs = [entry.job for entry in batch]
            started = loop.time()
            outcomes = await loop.run_in_executor(self._thread, self._attempt, jobs)
            for entry, outcome in zip(batch, outcomes, strict=True):
                _settle(entry.future, outcome)
            pause = min(_PAUSE_SHARE * (loop.time() - started), _LONGEST_PAUSE)
            if pause > _SHORTEST_PAUSE and 0 < len(self._waiting) <= 2 * len(batch):
                await asyncio.sleep(pause)

    async def _next_batch(self, now: float) -> list[_Entry[Job, Result]]:
        """Take the next batch out of the queue, and drop the abandoned jobs on the way."""
        batch: list[_Entry[Job, Result]] = []
        room = _BATCH_SIZE
        while self._waiting and (not batch or self._waiting[0].size <= room):
            entry = self._waiting.popleft()
            self.waiting_size -= entry.size
            if now - entry.arrival > _PATIENCE and await entry.is_abandoned():
                _settle(entry.future, ConnectionAbortedError())
            else:
                batch.append(entry)
                room -= entry.size
        return batch

    def _attempt(self, jobs: Sequence[Job]) -> list[Result | Exception]:
        """Return each job's result or error. A batch that fails is halved, so that only a bad job fails."""
        try:
            return [*self._work(jobs)]
        except Exception as error:
            if len(jobs) == 1:
                return [error]
        middle = len(jobs) // 2
        return self._attempt(jobs[:middle]) + self._attempt(jobs[middle:])


def _settle(future: asyncio.Future[Result], outcome: Result | Exception) -> None:
    """Give a future its result or its error, unless a shutdown has cancelled it."""
    if future.cancelled():
        return
    if isinstance(outcome, Exception):
        future.set_exception(outcome)
    else:
        future.set_result(outcome)
