"""Puts the API together."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from underlay_service.api import contract, evaluate, health, jobs, problems
from underlay_service.api.access import Keyring, SameMachineOnly
from underlay_service.api.intake import Intake
from underlay_service.jobs.store import JobStore
from underlay_service.jobs.wakeups import Wakeups
from underlay_service.settings import Settings
from underlay_service.web import routes as web

_DESCRIPTION = (
    "Post channels and limits; get the beamformers with the highest weighted sum rate that keep "
    "every limit, and a certificate of how near the optimum they are."
)


def create_app(settings: Settings) -> FastAPI:
    intake, wakeups = Intake(settings), Wakeups()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.store = store = JobStore(settings)
        tasks = [
            asyncio.create_task(work) for work in (wakeups.listen(store.redis), intake.warm_up())
        ]
        yield
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=1)
        intake.close()
        await store.redis.aclose()

    app = FastAPIOffline(
        title="Underlay",
        version=version("underlay"),
        description=_DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        # The validator would send the contract's address to a public service.
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
    )
    app.state.intake, app.state.wakeups, app.state.keyring = intake, wakeups, Keyring(settings.keys)
    for router in (jobs.router, evaluate.router, health.router):
        app.include_router(router)
    web.install(app)
    problems.install(app)
    if not settings.keys:
        app.add_middleware(SameMachineOnly, settings=settings)
    app.openapi = cache(lambda: contract.build(app))  # type: ignore[method-assign]
    return app
