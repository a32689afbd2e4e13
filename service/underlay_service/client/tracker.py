"""A tracker in the service, over the WebSocket /v1/track."""

import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple, Self, TypeVar

import httpx
import numpy as np
import orjson
from numpy.typing import ArrayLike
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.frames import CloseCode
from websockets.sync.client import connect

from underlay import Problem
from underlay.documents import requests
from underlay.hosting import Beams, Clock, Receivers, Soundings
from underlay_service.backoff import Backoff
from underlay_service.client.errors import TRY_AGAIN, ServiceError, from_reply, from_response
from underlay_service.schema import frames
from underlay_service.schema.frames import Header, Kind
from underlay_service.schema.text import dumps

Returned = TypeVar("Returned")

_HANDSHAKE_S, _CLOSING_S = 35, 1


class Address(NamedTuple):
    """Where the service is, and the client's patience with it."""

    url: httpx.URL
    authorization: bytes | None
    is_local: bool  # and so not reached through a proxy
    retry_for_s: float
    timeout_s: float


class RemoteTracker:
    """The methods of `underlay.Tracker`. One thread at a time may use it.

    Wrong input raises ProblemError here, before anything is sent. If the connection breaks, the
    call connects again, with a warning. The new tracker has learnt nothing, so it sends no beams
    until a sounding.

    Attributes:
        reconnections: how often that has happened.

    Raises:
        ServiceError: if the service refuses, or cannot be reached for `retry_for_s`.
    """

    def __init__(self, address: Address, problem: Problem, period_s: float) -> None:
        self._address, self._clock, self._receivers = address, Clock(period_s), Receivers(problem)
        self._opened, self._is_closed, self.reconnections = ExitStack(), False, 0
        self._connect()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._is_closed = True
        self._opened.close()

    def observe(self, time_s: float, users: Soundings, primary_users: Soundings = None) -> None:
        """Sends a sounding, and waits for no reply."""
        receivers = self._receivers
        soundings = receivers.soundings(users, primary_users)
        time_s = self._clock.advance(time_s, [receivers.all[x.receiver] for x in soundings])
        head = Header(Kind.OBSERVE, 32 if _is_single([users, primary_users]) else 64, 0, time_s)
        message = frames.observe(head, receivers, soundings)
        self._insist(lambda: self._socket.send(message))

    def precode(self, time_s: float, weights: ArrayLike | None = None) -> Beams:
        """Beams for that moment. See `underlay.Tracker.precode`."""
        head = Header(Kind.PRECODE, 0, 0, self._clock.ahead(time_s))
        message = frames.precode(
            head, None if weights is None else self._receivers.weights(weights)
        )
        return frames.beams(self._insist(lambda: self._ask(message)), self._receivers)

    def problem(self, time_s: float) -> Problem:
        """What it believes of that moment."""
        message = Header(Kind.PROBLEM, 0, 0, self._clock.ahead(time_s)).pack()
        return requests.read(self._insist(lambda: self._ask(message))["request"]).problem

    def update(self, problem: Problem) -> None:
        """Goes on with other users, limits or weights."""
        receivers = Receivers(problem)
        self._insist(lambda: self._ask(_request(problem)))
        self._receivers = receivers

    def _ask(self, message: bytes | str) -> Any:
        try:
            self._socket.send(message)
            reply = self._socket.recv(self._address.timeout_s)
        except BaseException as error:
            # A reply that came later would be taken for the next call's.
            self._opened.close()
            if isinstance(error, TimeoutError):
                raise ServiceError(
                    f"No answer came within timeout_s ({self._address.timeout_s:g})."
                ) from None
            raise
        if isinstance(reply, bytes):
            return reply
        if (document := orjson.loads(reply))["type"] != "refused":
            return document
        if isinstance(message, bytes):
            self._opened.close()
        raise from_reply(document, 422)

    def _insist(self, call: Callable[[], Returned]) -> Returned:
        if self._is_closed:
            raise ServiceError("This tracker is closed: open another, with Client.tracker.")
        try:
            return call()
        except ConnectionClosed as closed:
            why = _reason(closed)
        self._connect()
        self.reconnections += 1
        warnings.warn(
            f"The tracker's connection ended ({why}), and was made again (number "
            f"{self.reconnections}). The new tracker has learnt nothing yet.",
            stacklevel=3,
        )
        try:
            return call()
        except ConnectionClosed as closed:
            raise ServiceError(
                f"The tracker's connection ended twice: {_reason(closed)}."
            ) from None

    def _connect(self) -> None:
        address, backoff = self._address, Backoff(first_s=0.05)
        give_up_at = time.monotonic() + min(address.retry_for_s, address.timeout_s)
        while True:
            self._opened.close()
            try:
                self._open()
                return
            except InvalidStatus as error:
                reply = error.response
                failure = from_response(reply.body, reply.status_code, reply.reason_phrase)
                if reply.status_code not in TRY_AGAIN:
                    raise failure from None
            except ConnectionClosed as closed:
                failure = ServiceError(f"The tracker's connection ended: {_reason(closed)}.")
            except (OSError, WebSocketException) as error:
                failure = ServiceError(
                    f"Cannot reach {address.url.copy_with(userinfo=b'')}: {error}"
                )
            except ServiceError:
                self._opened.close()
                raise
            if time.monotonic() + (pause := backoff.next_s()) > give_up_at:
                raise failure
            time.sleep(pause)

    def _open(self) -> None:
        address, key = self._address, self._address.authorization
        self._socket = self._opened.enter_context(
            connect(
                str(address.url.copy_with(params={"period_s": repr(self._clock.period_s)})),
                additional_headers={"Authorization": key.decode("latin-1")} if key else None,
                proxy=None if address.is_local else True,
                compression=None,
                open_timeout=min(_HANDSHAKE_S, address.timeout_s),
                close_timeout=_CLOSING_S,
                max_size=None,
            )
        )
        self._ask(_request(self._receivers.problem))


def _request(problem: Problem) -> str:
    return dumps(requests.document(problem, requests.Output())).decode()


def _reason(closed: ConnectionClosed) -> str:
    """Raises ServiceError if another connection would end in the same way."""
    if closed.rcvd is not None and closed.rcvd.code == CloseCode.MESSAGE_TOO_BIG:
        raise ServiceError(f"A message is past UNDERLAY_MAX_BODY_BYTES: {closed.rcvd.reason}.", 413)
    return (closed.rcvd and closed.rcvd.reason.rstrip(".")) or "no reason was given"


def _is_single(given: Any) -> bool:
    """Whether single precision loses nothing of it."""
    if isinstance(given, list | tuple):
        return all(map(_is_single, given))
    return given is None or (isinstance(given, np.ndarray) and given.dtype == np.complex64)
