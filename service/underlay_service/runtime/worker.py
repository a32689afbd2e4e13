"""A solver process, which is an RQ worker. `runtime.pool` starts and watches it."""

import gc
import logging
import math
import signal
import sys
import time
from contextlib import suppress
from types import FrameType

from redis.client import Pipeline
from redis.exceptions import RedisError
from rq import Queue
from rq.executions import Execution
from rq.job import Job
from rq.utils import now
from rq.worker import WorkerStatus

from underlay_service import logs
from underlay_service.backoff import Backoff
from underlay_service.jobs import rq_queue
from underlay_service.jobs.batching import BatchingRedis
from underlay_service.jobs.ledger import Ledger
from underlay_service.logs import log
from underlay_service.runtime.children import announce_ready, die_with_parent
from underlay_service.runtime.job import ClaimedJob, WorkerContext
from underlay_service.runtime.solving import warm_up
from underlay_service.settings import Settings

# Ample for the largest result to be written and synced.
_TIMEOUT_S, _PROGRESS_TIMEOUT_S = 15.0, 0.5
# RQ would send several for each job, and the server syncs each one to disk.
_HEARTBEAT_EVERY_S = 5
_MAINTENANCE_EVERY_S = 10


class Worker(rq_queue.QueueWorker):
    """RQ's `work` and `perform_job`, on jobs that are claimed by turn.

    Only a job's id is taken from Redis. The call is made from it here, so no entry in Redis can
    name another function, a callback or a webhook.
    """

    job_class = ClaimedJob

    def __init__(self, context: WorkerContext) -> None:
        connection = context.rq_connection
        super().__init__(context.name, connection, maintenance_interval=_MAINTENANCE_EVERY_S)
        self._context, self._more_wait, self._heartbeat_due = context, True, 0.0

    def dequeue_job_and_maintain_ttl(
        self, timeout: int | None, max_idle_time: int | None = None
    ) -> tuple[Job, Queue] | None:
        """The job whose turn it is; None once this worker is to stop."""
        ledger, queue = self._context.ledger, self.queues[0]
        while not self._stop_requested:
            claim = ledger.claim(self.name, at_once=self._more_wait)
            self._more_wait = claim is not None and claim.more_wait
            if claim is not None:
                job = rq_queue.job_for(claim.job_id, queue)
                assert isinstance(job, ClaimedJob)
                job.claim, job.claimed_at, job.context = claim, time.monotonic(), self._context
                return job, queue
            # While Redis is away the claim waits for it, and these can be made up later.
            with suppress(RedisError):
                self.heartbeat()
                if self.should_run_maintenance_tasks:
                    self.run_maintenance_tasks()
                self.set_state(WorkerStatus.SUSPENDED if ledger.suspended else WorkerStatus.IDLE)
        return None

    def prepare_execution(self, job: Job) -> Execution:
        """The records of the start go with the job's first report of progress, or its end."""
        with self._context.rq_connection.holding():
            return super().prepare_execution(job)

    def prepare_job_execution(self, job: Job, remove_from_intermediate_queue: bool = False) -> None:
        with self._context.rq_connection.holding():
            super().prepare_job_execution(job)

    def handle_execution_ended(self, job: Job, queue: Queue, heartbeat_ttl: int) -> None:
        """Without RQ's heartbeat, which only makes time for callbacks."""
        job.ended_at = now()

    def cleanup_execution(
        self, job: Job, pipeline: Pipeline, execution: Execution | None = None
    ) -> None:
        super().cleanup_execution(job, pipeline, execution)
        self.set_state(WorkerStatus.IDLE, pipeline)

    def set_state(self, state: str, pipeline: Pipeline | None = None) -> None:
        if state != self.get_state():
            super().set_state(state, pipeline)

    def check_for_suspension(self, burst: bool) -> None:
        """The claim checks it, in the same step."""

    def run_maintenance_tasks(self) -> None:
        """The reaper recovers jobs. RQ's own way would call whatever their records name."""
        self.last_cleaned_at = now()  # type: ignore[assignment]
        self.register_birth()
        self.queues[0].failed_job_registry.cleanup()

    def register_birth(self) -> None:
        """Again too, after an outage in which this worker was taken for dead."""
        with suppress(ValueError):  # it is registered already
            super().register_birth()  # type: ignore[no-untyped-call]
            super().set_state(self.get_state())

    def subscribe(self) -> None:
        """RQ's commands would stop a worker or a job; here the supervisor and the API do."""

    def heartbeat(self, timeout: int | None = None, pipeline: Pipeline | None = None) -> None:
        if pipeline is not None:
            super().heartbeat(timeout, pipeline)
        elif time.monotonic() >= self._heartbeat_due:
            self._heartbeat_due = time.monotonic() + _HEARTBEAT_EVERY_S
            with self.connection.pipeline() as together:
                super().heartbeat(timeout, together)
                together.execute()

    def get_heartbeat_ttl(self, job: Job, working_time: float = 0.0) -> int:
        """A solve sends RQ no heartbeats, so the first has to last for as long as it may run."""
        assert isinstance(job, ClaimedJob)
        return math.ceil(job.claim.time_limit_s + self._context.settings.overrun_s) + 60

    def request_stop(self, signum: int, frame: FrameType | None) -> None:
        """Without RQ's write to Redis, whose failure would be raised inside the solver."""
        self._stop_requested = True
        if self.get_state() != WorkerStatus.BUSY:
            # If a job was claimed a moment ago, the pool requeues it.
            sys.exit(0)

    @property
    def stopping(self) -> bool:
        return self._stop_requested


def work(context: WorkerContext) -> None:
    """Until it is told to stop. RQ's worker quits when Redis fails it, and is started again."""
    backoff, worker = Backoff(), None
    while True:
        started = time.monotonic()
        try:
            worker = worker or Worker(context)
            worker.work(logging_level="WARNING")
        except RedisError as error:
            if not backoff.failures:
                log("waiting for Redis", logging.WARNING, detail=error)
        if worker is not None and worker.stopping:
            return
        context.ledger.redis.connection_pool.disconnect()
        if time.monotonic() - started > _MAINTENANCE_EVERY_S:
            backoff.reset()
        time.sleep(backoff.next_s())


def main() -> None:
    name, parent = sys.argv[1:]
    die_with_parent(int(parent))
    settings = Settings()
    logs.configure("worker", settings)
    warm_up(settings)
    gc.freeze()
    address = settings.redis
    patient = Ledger(address, max(_TIMEOUT_S, address.timeout_s or 0))
    impatient = Ledger(address, _PROGRESS_TIMEOUT_S)
    context = WorkerContext(name, settings, patient, impatient, BatchingRedis(patient.redis))
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    announce_ready()
    work(context)
