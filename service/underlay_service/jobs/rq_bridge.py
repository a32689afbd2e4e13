"""All that depends on RQ's internals.

RQ delivers job ids: one queue, JSON only, long-lived workers. A job's state, its retries and its
result are kept by the scripts in lua/, because RQ's own bookkeeping takes several steps, and a
kill between them loses the job or leaves it "started" for minutes.
"""

from collections.abc import Callable
from typing import Any

from redis import Redis
from rq import Queue, SimpleWorker, worker_registration
from rq.job import Job
from rq.serializers import JSONSerializer
from rq.utils import now

# Only names and serialises: it never connects.
_QUEUE = Queue("underlay", connection=Redis(), serializer=JSONSerializer)

QUEUE_KEY = _QUEUE.key
# A worker moves an id here, in one step, as it takes it from the queue.
TAKEN_KEY = _QUEUE.intermediate_queue_key
JOB_KEY_PREFIX = Job.redis_job_namespace_prefix
QUEUES_KEY = Queue.redis_queues_keys


def job_fields(job_id: str) -> list[Any]:
    """The hash that `Queue.enqueue` would write, flat, for a script to write with the rest."""
    job = _QUEUE.create_job("underlay.solve", args=(job_id,), job_id=job_id, timeout=-1)
    job.enqueued_at = now()
    return [getattr(item, "value", item) for pair in job.to_dict().items() for item in pair]


class Consumer(SimpleWorker):
    """Hands each id to `handle`. It never imports or calls a function that Redis names."""

    max_connection_wait_time = 0.5

    def __init__(self, connection: Redis, handle: Callable[[str], None]) -> None:
        # The lifetime bounds the blocking read, and so how long a silent server goes unnoticed.
        super().__init__(
            _QUEUE.name, connection=connection, serializer=JSONSerializer, worker_ttl=20
        )
        self._handle = handle

    def execute_job(self, job: Job, queue: Queue) -> None:
        self._handle(job.id)

    def run_maintenance_tasks(self) -> None:
        """RQ's version would fail the ids in TAKEN_KEY; the reaper requeues them instead."""
        worker_registration.clean_worker_registry(self.queues[0])
        self.last_cleaned_at = now()  # type: ignore[assignment]

    def subscribe(self) -> None:
        """RQ's stop commands cannot interrupt a solve, so none are listened for."""

    def _install_signal_handlers(self) -> None:
        """RQ's write to Redis, and would raise inside a solve while it is down."""
