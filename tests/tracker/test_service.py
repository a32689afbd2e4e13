"""/v1/track, through the client and through a WebSocket that uses none of our code."""

import json
import signal
import socket
import struct
from contextlib import suppress
from dataclasses import replace

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from tests.support.moving import Rays, cell, loop
from tests.support.problems import as_request, example_three
from tests.support.service import Service, eventually
from underlay import ProblemError, Tracker
from underlay_service.client import Client

CHANNELS = Rays(0, 4).sounded(0)
PROBLEM = cell(CHANNELS, radio="5g_nr")
REQUEST = json.dumps(as_request(PROBLEM))


@pytest.fixture(autouse=True, scope="module")
def _compiled():
    Tracker(PROBLEM)


def plain(service, key=None, query="", **options):
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    url = f"ws{service.url[4:]}/v1/track{query}"
    return connect(url, additional_headers=headers, proxy=None, **options)


def ask(peer, message):
    peer.send(message)
    return json.loads(reply) if isinstance(reply := peer.recv(120), str) else reply


def ending(peer):
    with pytest.raises(ConnectionClosed) as closed:
        peer.recv(30)
    return closed.value.rcvd.code, closed.value.rcvd.reason


def test_the_client_gives_what_the_library_does(service):
    local, calls = Tracker(PROBLEM), service.metric('tracker_calls_total{call="precode"}')
    with Client(service.url).tracker(PROBLEM) as remote:
        assert_allclose(*(loop(x, Rays(0, 4), range(20)) for x in (remote, local)), 1e-9)
        for tracker in (remote, local):
            tracker.update(replace(PROBLEM, users=PROBLEM.users[:2]))
        ours, theirs = (x.precode(0.1, [1, 3]) for x in (local, remote))
        assert_allclose(theirs.precoding_matrix, ours.precoding_matrix, atol=1e-9)
        assert_allclose(theirs.users[1].beam_steps, ours.users[1].beam_steps)
        assert_allclose(*(x.problem(0.1).users[1].error_covariance for x in (remote, local)))
        with pytest.raises(ProblemError, match="/users/1"):
            remote.observe(0.1, [None, CHANNELS[1] * np.nan])
        assert remote.reconnections == 0
    eventually(lambda: service.metric('tracker_calls_total{call="precode"}') >= calls + 21)


def test_a_client_written_from_the_protocols_page(service):
    local = Tracker(PROBLEM, 0.01)
    with plain(service, query="?period_s=0.01") as peer:
        ready = ask(peer, REQUEST)
        assert ready == {
            "type": "ready",
            **{"subcarriers": 4, "antennas": 8, "prg_size": 2},
            **{"users": [2, 2, 2], "primary_users": [2]},
        }
        for at in range(5):
            channels = Rays(0, 4).true(0.2 * at).astype("<c8")
            flags = bytes([1, 0, 1, 1, 0, 0, 0, 0])
            head = struct.pack("<BBxxId", 1, 32, 0, 0.01 * at)
            peer.send(head + flags + channels[[0, 2, 3]].tobytes())
            local.observe(0.01 * at, [channels[0], None, channels[2]], channels[3:])
        reply = ask(peer, struct.pack("<BBxxId3d", 2, 0, 77, 0.05, 1, 1, 2))
    kind, _, tag, time_s, prgs, streams = struct.unpack_from("<BBxxIdII", reply)
    layout = [("rates", "<f8", 3), ("beams", "<c16", (streams, 8)), ("steps", "<f8", streams)]
    layout += [("users", "<u4", streams), ("starts", "<u4", prgs + 1)]
    ((rates, beams, steps, users, starts),) = np.frombuffer(reply, layout, offset=24)
    expected = local.precode(0.05, [1, 1, 2])
    assert (kind, tag, time_s, prgs, set(users)) == (2, 77, 0.05, 2, {0, 2})
    assert_allclose(rates, expected.rates)
    for prg, matrix in enumerate(expected.precoding_matrix[::2]):
        own = slice(starts[prg], starts[prg + 1])
        assert_allclose(beams[own][users[own].argsort(kind="stable")], matrix.T[matrix.any(axis=0)])
    integers = (beams / (np.linalg.norm(beams, axis=1) * steps)[:, None]).view(float)
    assert_allclose(integers, integers.round(), atol=1e-6)


def test_a_wrong_message_is_refused_and_the_connection_goes_on(service):
    observe, flags = struct.pack("<BBxxId", 1, 64, 9, 0), bytes([0, 1] + [0] * 6)
    with plain(service) as peer:
        for message, said in [
            (observe, "first send a request"),
            ("{", "JSON"),
            (json.dumps(as_request(example_three())), "linear"),
        ]:
            assert said in ask(peer, message)["detail"]
        ask(peer, REQUEST)
        for message, said in [
            (b"", "header"),
            (b"\7" + observe[1:], "of kind 7"),
            (observe + flags, "need 1048"),
            (observe + flags + (CHANNELS[1] * np.nan).tobytes(), "/users/1"),
            (b"\2" + observe[1:] + bytes(8), "3 numbers"),
        ]:
            assert said in ask(peer, message)["detail"]
        assert ask(peer, b"\3" + observe[1:])["tag"] == 9
    with pytest.raises(InvalidStatus, match="422"), plain(service, query="?period_s=soon"):
        pass
    assert service.http.get("/v1/track").status_code == 426


def test_keys_shares_sizes_and_the_idle_timeout(folder):
    settings = {"trackers": 2, "tracker_idle_s": 2, "max_users": 2, "max_body_bytes": 100_000}
    with Service(folder, workers=0, api_keys="first-key,second-key", **settings) as service:
        with pytest.raises(InvalidStatus, match="401"), plain(service):
            pass
        with plain(service, "first-key") as first:
            assert "UNDERLAY_MAX_USERS" in ask(first, REQUEST)["detail"]
            with pytest.raises(InvalidStatus, match="429"), plain(service, "first-key"):
                pass
            with plain(service, "second-key") as second:
                second.send(bytes(100_001))
                assert ending(second)[0] == 1009
            assert ending(first) == (1008, "No message came within UNDERLAY_TRACKER_IDLE_S.")
        with plain(service, "first-key") as again:
            assert ask(again, b"")["type"] == "refused"


def test_a_slow_peer_a_dead_tracker_and_a_shutdown(folder):
    with Service(folder, client_timeout_s=1) as service:
        link = socket.socket()
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        link.connect(("127.0.0.1", service.http.base_url.port))
        with plain(service, sock=link, max_queue=1, close_timeout=0) as slow:
            ask(slow, REQUEST)
            with suppress(ConnectionClosed):
                for _ in range(2000):
                    slow.send(struct.pack("<BBxxId", 3, 0, 0, 0))
            assert service.solve(as_request(example_three()))["status"] == "optimal"
            assert eventually(lambda: service.events("tracker ended"))[0]["outcome"] == "slow"

        with Client(service.url).tracker(PROBLEM) as tracker:
            assert loop(tracker, Rays(0, 4), range(5)).promised.all()
            for process in service.children("api")[0].children(recursive=True):
                with suppress(psutil.Error):
                    if not process.children() and "forkserver" in " ".join(process.cmdline()):
                        process.kill()
            with pytest.warns(UserWarning, match="process died.*made again"):
                assert_array_equal(tracker.precode(0.025).precoding_matrix, 0)
            assert loop(tracker, Rays(0, 4), range(5, 10)).promised.all()
            assert tracker.reconnections == 1

        with plain(service) as peer:
            ask(peer, REQUEST)
            service.process.send_signal(signal.SIGTERM)
            assert ending(peer)[0] == 1012
