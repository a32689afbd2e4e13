"""Puts the API together."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import cache

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from underlay import __version__
from underlay_service.api import contract, direct, evaluate, health, jobs, problems, track
from underlay_service.api.access import Keyring, SameMachineOnly
from underlay_service.api.intake import Intake
from underlay_service.api.proxied import Proxied
from underlay_service.api.replies import Outbox
from underlay_service.api.tally import Tally
from underlay_service.backoff import Backoff
from underlay_service.jobs.store import JobStore, StoreUnavailableError
from underlay_service.jobs.wakeups import Wakeups
from underlay_service.settings import Settings
from underlay_service.web import routes as web

_DESCRIPTION = (
    "Post channels and limits; get the beamformers with the highest weighted sum rate that keep "
    "every limit, and a certificate of how near the optimum they are."
)
_ADOPTION_S = 5


async def _adopt(store: JobStore) -> None:
    backoff = Backoff()
    while True:
        with suppress(StoreUnavailableError):
            return await store.adopt()
        await asyncio.sleep(backoff.next_s())


def create_app(settings: Settings) -> FastAPI:
    intake, wakeups = Intake(settings), Wakeups()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.store = store = JobStore(settings)
        chores = (wakeups.listen(store), app.state.tally.keep(store), _adopt(store))
        tasks = [asyncio.create_task(chore) for chore in chores]
        await intake.start()
        await asyncio.wait(tasks[-1:], timeout=_ADOPTION_S)
        yield
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=1)
        intake.close()
        await store.redis.aclose()

    app = FastAPIOffline(
        title="Underlay",
        version=__version__,
        description=_DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        redirect_slashes=False,
        # The validator would send the contract's address to a public service.
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
    )
    app.state.intake, app.state.wakeups, app.state.keyring = intake, wakeups, Keyring(settings)
    app.state.outbox, app.state.tally = Outbox(settings), Tally()
    app.state.trackers = track.Trackers(settings, app.state.tally)
    for router in (direct.router, jobs.submitting, jobs.router, evaluate.router, health.router):
        app.include_router(router)
    app.include_router(track.router)
    web.install(app)
    problems.install(app)
    if not settings.keys:
        app.add_middleware(SameMachineOnly, settings=settings)
    app.add_middleware(Proxied, root_path=settings.root_path)
    app.openapi = cache(lambda: contract.build(app))  # type: ignore[method-assign]
    return app
