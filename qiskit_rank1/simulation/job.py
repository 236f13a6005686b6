"""The job that ``ExactSampler.run`` returns.

Qiskit has no public job class for a primitive that runs locally. Pickled jobs name this module, so
the class must stay in it.
"""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any
from uuid import uuid4

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus


class ThreadJob(BasePrimitiveJob):
    """A primitive job that runs ``work`` on a thread of its own, starting at once."""

    def __init__(self, work: Callable[[], PrimitiveResult]) -> None:
        super().__init__(str(uuid4()))
        executor = ThreadPoolExecutor(max_workers=1)
        self._future = executor.submit(work)
        executor.shutdown(wait=False)

    def __getstate__(self) -> dict[str, Any]:
        """Wait for the result and pickle that, since a future cannot be pickled."""
        return vars(self) | {"_future": self.result()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _future=Future())
        self._future.set_result(state["_future"])

    def result(self) -> PrimitiveResult:
        """Wait for the result, or raise what the work raised."""
        return self._future.result()

    def status(self) -> JobStatus:
        """Whether the job is running, done, cancelled or has failed."""
        if self._future.cancelled():
            return JobStatus.CANCELLED
        if not self._future.done():
            return JobStatus.RUNNING
        return JobStatus.DONE if self._future.exception() is None else JobStatus.ERROR

    def done(self) -> bool:
        """Whether the job has succeeded."""
        return self.status() is JobStatus.DONE

    def running(self) -> bool:
        """Whether the job has yet to end."""
        return self.status() is JobStatus.RUNNING

    def cancelled(self) -> bool:
        """Whether the job was cancelled."""
        return self.status() is JobStatus.CANCELLED

    def in_final_state(self) -> bool:
        """Whether the job has ended, in any way."""
        return self._future.done()

    def cancel(self) -> bool:
        """Cancel the job if it has not started, and tell whether that worked."""
        return self._future.cancel()
