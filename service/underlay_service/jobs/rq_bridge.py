"""All that depends on RQ's internals.

RQ's queue wakes the workers, and its records show jobs and workers to its tools. Whose turn it is,
a job's state, its retries and its result are kept by the scripts in lua/, because RQ's own
bookkeeping takes several steps, and a kill between them loses the job. So nothing that is done to
RQ's keys can lose one either.
"""

import zlib
from functools import cache
from typing import Any

from redis import Redis
from rq import Queue, Worker, worker_registration
from rq.job import Job
from rq.serializers import JSONSerializer
from rq.suspension import WORKERS_SUSPENDED
from rq.utils import now, utcformat

# Only names and serialises: it never connects.
_QUEUE = Queue("underlay", connection=Redis(), serializer=JSONSerializer)

_ANY_ID = "x" * 32

QUEUE_KEY = _QUEUE.key
# A worker moves an id here, in one step, as it takes it from the queue.
TAKEN_KEY = _QUEUE.intermediate_queue_key
KEYS = {
    "RQ_QUEUE": QUEUE_KEY,
    "RQ_TAKEN": TAKEN_KEY,
    "RQ_JOB": Job.redis_job_namespace_prefix,
    "RQ_QUEUES": Queue.redis_queues_keys,
    "RQ_STARTED": _QUEUE.started_job_registry.key,
    "RQ_FAILED": _QUEUE.failed_job_registry.key,
    "RQ_WORKER": Worker.redis_worker_namespace_prefix,
    "RQ_WORKERS": worker_registration.REDIS_WORKER_KEYS,
    "RQ_OWN_WORKERS": worker_registration.WORKERS_BY_QUEUE_KEY % _QUEUE.name,
    "RQ_SUSPENDED": WORKERS_SUSPENDED,
}


def job_fields(job_id: str) -> list[Any]:
    """The hash that `Queue.enqueue` would write, flat, for a script to write with the rest."""
    fields, data = _template()
    stamp, own = utcformat(now()), data.replace(_ANY_ID.encode(), job_id.encode())
    fields = fields | {"created_at": stamp, "enqueued_at": stamp, "data": zlib.compress(own, 0)}
    fields["description"] = fields["description"].replace(_ANY_ID, job_id)
    return [part for pair in fields.items() for part in pair]


@cache
def _template() -> tuple[dict[str, Any], bytes]:
    job = _QUEUE.create_job("underlay.solve", args=(_ANY_ID,), job_id=_ANY_ID, timeout=-1)
    return {key: getattr(x, "value", x) for key, x in job.to_dict().items() if x != ""}, job.data


def worker_fields(hostname: str, pid: int) -> list[str]:
    """What `rq info` shows of a worker, flat."""
    fields = {"queues": _QUEUE.name, "hostname": hostname, "pid": str(pid)}
    return [part for pair in fields.items() for part in pair] + ["last_heartbeat", utcformat(now())]
