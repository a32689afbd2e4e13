"""Runs the API, the workers and the embedded server, or some of them, until told to stop."""

import logging
import signal
import time
from collections.abc import Callable
from contextlib import ExitStack

from pydantic import SecretStr
from redis.exceptions import RedisError

from underlay_service import logs
from underlay_service.backoff import Backoff
from underlay_service.jobs import requirements
from underlay_service.jobs.connection import connect
from underlay_service.logs import log
from underlay_service.runtime.children import Child, start_module
from underlay_service.runtime.embedded import EmbeddedServer
from underlay_service.runtime.listener import listen, local_url
from underlay_service.runtime.pool import Pool
from underlay_service.settings import Settings, StartError, misspelt_variables

_TICK_S = 0.05
_MOST_TRIES = 4


class Supervisor:
    """Starts the chosen processes, restarts those that die, and stops them on a signal."""

    def __init__(self, settings: Settings, *, api: bool, workers: bool, may_embed: bool) -> None:
        self._cleanup = ExitStack()
        self._signals: list[int] = []
        self._services: list[Child] = []
        self._embedded: EmbeddedServer | None = None
        self.url: str | None = None
        logs.configure("supervisor", settings)
        for warning in misspelt_variables():
            log(warning, logging.WARNING)

        listener = self._cleanup.enter_context(listen(settings)) if api else None
        if may_embed and settings.redis_url is None:
            self._embedded = EmbeddedServer(settings.data_dir, self._cleanup)
            settings = settings.model_copy(update={"redis_url": SecretStr(self._embedded.url)})
            self._services.append(Child("valkey", self._embedded.start))
        self._settings, self._redis = settings, connect(settings.redis, timeout_s=2)
        if listener is not None:
            self.url, port = local_url(listener), listener.fileno()
            module = "underlay_service.api.launch"
            self._services.append(
                Child("api", lambda: start_module(module, str(port), settings, keep_fd=port))
            )
        self._pool = Pool(settings if workers else settings.model_copy(update={"workers": 0}))
        self._inspected = self._announced = False
        self._backoff, self._inspect_at = Backoff(), 0.0

    def run(self, on_ready: Callable[[], None]) -> None:
        """SIGTERM lets running jobs finish. Ctrl-C, or a second signal, requeues them at once."""
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, lambda received, _: self._signals.append(received))
        with self._cleanup:
            for child in self._services:
                self._cleanup.callback(child.stop, patience_s=10)
            self._cleanup.callback(self._pool.stop)
            while not self._signals:
                self._tend()
                if not self._announced and self._is_ready():
                    self._announced = True
                    log("ready", url=self.url, workers=len(self._pool.solvers))
                    on_ready()
            if self._signals == [signal.SIGTERM]:
                self._drain()
        log("stopped")

    def _drain(self) -> None:
        log("draining")
        self._pool.drain()
        deadline = time.monotonic() + self._settings.drain_s
        while self._pool.running and len(self._signals) == 1 and time.monotonic() < deadline:
            self._tend()

    def _tend(self) -> None:
        for child in self._services:
            code = child.poll()
            # A signal may have come from outside, once; a fault in its start would recur.
            if code and not self._announced and (code > 0 or child.early_deaths >= _MOST_TRIES):
                raise StartError(self._failed_start(child, code))
            child.start_if_due()
        self._pool.tend()
        time.sleep(_TICK_S)

    def _failed_start(self, child: Child, code: int) -> str:
        said = self._embedded.last_words() if self._embedded and child.role == "valkey" else ""
        how = f"exited with code {code}" if code > 0 else f"kept dying of signal {-code}"
        return f"The {child.role} process {how} as it started. {said}"

    def _is_ready(self) -> bool:
        if not self._inspected:
            if time.monotonic() < self._inspect_at:
                return False
            try:
                for warning in requirements.inspect(self._redis, self._settings):
                    log(warning, logging.WARNING)
            except RedisError as error:
                if self._embedded is None and not self._backoff.failures:
                    log("waiting for Redis", logging.WARNING, detail=error)
                self._inspect_at = time.monotonic() + self._backoff.next_s()
                return False
            self._inspected = True
        return self._pool.ready and all(
            child.ready for child in self._services if child.role == "api"
        )
