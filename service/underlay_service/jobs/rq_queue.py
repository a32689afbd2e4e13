"""Underlay's RQ queue, and the RQ job that stands for each of its jobs.

RQ runs the jobs and keeps its own records of them. Whose turn it is, a job's state and its result
are kept by the scripts in lua/, because RQ's bookkeeping takes several steps, and a kill between
them would lose the job. So nothing that is done to RQ's keys can lose one either.
"""

from enum import Enum
from typing import Any

from redis import Redis
from rq import Queue, SimpleWorker
from rq.job import Job
from rq.serializers import JSONSerializer
from rq.suspension import WORKERS_SUSPENDED

NAME = "underlay"
FUNCTION = "underlay_service.runtime.job.solve"
# How long RQ keeps its record of a job that raised, or whose worker died after the job had ended.
RECORD_TTL_S = 600

# It only names keys and writes to pipelines that are never sent, so it never connects.
_UNCONNECTED = Queue(NAME, connection=Redis(), serializer=JSONSerializer)
_UNCONNECTED.redis_server_version = (7, 0, 0)

QUEUE_KEY = _UNCONNECTED.key
# A worker moves an id here, in one step, as it takes it from the queue.
TAKEN_KEY = _UNCONNECTED.intermediate_queue_key
KEYS = {
    "RQ_QUEUE": QUEUE_KEY,
    "RQ_TAKEN": TAKEN_KEY,
    "RQ_JOB": Job.redis_job_namespace_prefix,
    "RQ_STARTED": _UNCONNECTED.started_job_registry.key,
    "RQ_FAILED": _UNCONNECTED.failed_job_registry.key,
    "RQ_SUSPENDED": WORKERS_SUSPENDED,
}
# What RQ's worker sends besides the commands that the scripts use too.
COMMANDS = {
    *("EXEC", "EXPIRE", "HEXISTS", "MULTI", "PERSIST", "SADD", "SMEMBERS", "SREM"),
    *("UNWATCH", "WATCH", "XADD", "ZREMRANGEBYSCORE"),
}


def job_for(job_id: str, queue: Queue) -> Job:
    """The call of `FUNCTION` with this id, not yet saved.

    RQ keeps no result, and sets no timeout: it could interrupt the storing of ours.
    """
    return queue.create_job(
        FUNCTION, args=(job_id,), job_id=job_id, timeout=-1, result_ttl=0, failure_ttl=RECORD_TTL_S
    )


def enqueueing(job_id: str) -> list[Any]:
    """The commands by which RQ enqueues the job, for `submit.lua` to run in its one step.

    Flat: each is its count of words, and then those.
    """
    pipeline = _UNCONNECTED.connection.pipeline()
    _UNCONNECTED.enqueue_job(job_for(job_id, _UNCONNECTED), pipeline=pipeline)
    return [
        word.value if isinstance(word, Enum) else word
        for words, _ in pipeline.command_stack
        for word in (len(words), *words)
    ]


class QueueWorker(SimpleWorker):
    """RQ's worker that does not fork, on Underlay's queue."""

    def __init__(self, name: str, connection: Redis, **options: Any) -> None:
        super().__init__(NAME, name, connection=connection, serializer=JSONSerializer, **options)

    @property
    def connection_timeout(self) -> int:
        """RQ would lengthen the connection's own to seven minutes."""
        return 0


def register_death(name: str, connection: Redis) -> None:
    """Has RQ take a worker that was killed out of its registries, with the job that it was on."""
    worker = QueueWorker(name, connection, prepare_for_work=False)
    with connection.pipeline() as pipeline:
        for execution in worker.get_current_executions():
            execution.delete(job_for(execution.job_id, worker.queues[0]), pipeline)
        pipeline.execute()
    worker.register_death()  # type: ignore[no-untyped-call]
