"""The WebSocket /v1/track: a connection is one tracker, and nothing is stored."""

import asyncio
from contextlib import suppress

from fastapi import APIRouter, WebSocket
from starlette.exceptions import HTTPException

from underlay.hosting import Clock, quote, refusal
from underlay_service.api import tracking
from underlay_service.api.access import identify
from underlay_service.api.helpers import BusyError, Helpers
from underlay_service.api.problems import retry_later
from underlay_service.api.relay import Relay
from underlay_service.api.tally import Tally
from underlay_service.logs import log
from underlay_service.settings import Settings

router = APIRouter()

# Long enough for a tracker that has just been closed to be free again.
_PATIENCE_S = 1.0
_SHUTDOWN_S = 1.0


class Trackers:
    """The open connections, and their processes, which are started when first needed."""

    def __init__(self, settings: Settings, tally: Tally) -> None:
        self._settings, self._tally = settings, tally
        self._helpers, self._closing = Helpers(settings.tracker_count, settings), asyncio.Event()
        self._relays: set[asyncio.Future[None]] = set()

    def __len__(self) -> int:
        return len(self._relays)

    async def serve(self, socket: WebSocket, owner: str, period_s: float) -> None:
        try:
            process = await self._helpers.take(owner, _PATIENCE_S)
        except BusyError as busy:
            self._tally.count("trackers:busy")
            whose = "Your share of the trackers is" if busy.own_doing else "Every tracker is"
            detail = f"{whose} in use (UNDERLAY_TRACKERS). Close one, or try again."
            raise retry_later(429 if busy.own_doing else 503, detail) from None
        relay = Relay(socket, process, period_s, self._settings, self._count_call)
        self._relays.add(ended := asyncio.get_running_loop().create_future())
        try:
            await socket.accept()
            ending = (await relay.run(self._closing)).name.lower()
            self._tally.count(f"trackers:{ending}")
            log("tracker ended", owner=owner, outcome=ending)
            await relay.finish()
        finally:
            self._relays.discard(ended)
            ended.set_result(None)
            self._helpers.give_back(owner, process, after=tracking.forget)

    def _count_call(self, call: str) -> None:
        self._tally.count(f"tracker_calls:{call}")

    async def close(self) -> None:
        """Tells each connection why it ends."""
        self._closing.set()
        if self._relays:
            await asyncio.wait(self._relays, timeout=_SHUTDOWN_S)
        self._helpers.close()


@router.websocket("/v1/track")
async def track(socket: WebSocket) -> None:
    owner, period_s = identify(socket), 0.005
    for name, value in socket.query_params.multi_items():
        if name != "period_s":
            raise refusal("", f"has the parameter {quote(name)}: the only one is period_s")
        with suppress(ValueError):
            value = float(value)  # type: ignore[assignment]
        period_s = Clock(value).period_s
    await socket.app.state.trackers.serve(socket, owner, period_s)


@router.websocket("/{_:path}")
async def elsewhere(socket: WebSocket) -> None:
    raise HTTPException(404, "The only WebSocket is /v1/track.")


@router.get("/v1/track", include_in_schema=False)
async def not_upgraded() -> None:
    raise HTTPException(
        426,
        "This route is a WebSocket. A proxy in front must pass on Upgrade and Connection.",
        {"Upgrade": "websocket"},
    )
