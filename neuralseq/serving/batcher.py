"""Dynamic batching: the requests that arrive while a model is busy become its next batch.

There is no timer. A lone request starts at once, and batches grow only as the load does.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")

_BATCH_SIZE = 1 << 16  # In bytes of requests. A larger batch is no faster, and delays its first answer.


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
        self._waiting: deque[tuple[Job, int, asyncio.Future[Result]]] = deque()
        self._thread = ThreadPoolExecutor(1, "neuralseq")
        self._task: asyncio.Task[None] | None = None

    def submit(self, job: Job, size: int) -> asyncio.Future[Result]:
        """Add a `job` whose request had `size` bytes to the queue, and return its future result."""
        loop = asyncio.get_running_loop()
        future: asyncio.Future[Result] = loop.create_future()
        self._waiting.append((job, size, future))
        self.waiting_size += size
        if self._task is None or self._task.done():
            self._task = loop.create_task(self._drain())
        return future

    async def _drain(self) -> None:
        """Run batches until no job is waiting."""
        while self._waiting:
            jobs: list[Job] = []
            futures, total = [], 0
            while self._waiting and (not jobs or total + self._waiting[0][1] <= _BATCH_SIZE):
                job, size, future = self._waiting.popleft()
                jobs.append(job)
                futures.append(future)
                total += size
            self.waiting_size -= total
            outcomes = await asyncio.get_running_loop().run_in_executor(self._thread, self._attempt, jobs)
            for future, outcome in zip(futures, outcomes, strict=True):
                if future.cancelled():
                    continue
                if isinstance(outcome, Exception):
                    future.set_exception(outcome)
                else:
                    future.set_result(outcome)

    def _attempt(self, jobs: Sequence[Job]) -> list[Result | Exception]:
        """Return each job's result or error. A batch that fails is halved, so that only a bad job fails."""
        try:
            return [*self._work(jobs)]
        except Exception as error:
            if len(jobs) == 1:
                return [error]
        middle = len(jobs) // 2
        return self._attempt(jobs[:middle]) + self._attempt(jobs[middle:])
