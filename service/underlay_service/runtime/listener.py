"""Opens the port. The supervisor holds it, so callers wait, not fail, while the API restarts."""

import errno
import ipaddress
import socket

from underlay_service.settings import Settings, StartError


def listen(settings: Settings) -> socket.socket:
    host, port = settings.host.strip("[]"), settings.port
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise StartError(f"--host {host!r} is not an address of this machine.") from None
    family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    if not (
        ipaddress.ip_address(address[0]).is_loopback or settings.keys or settings.allow_anonymous
    ):
        raise StartError(
            f"Listening on {host} with no keys would let anyone on the network in. Set "
            "UNDERLAY_API_KEYS, or pass --allow-anonymous if that is what you want."
        )
    try:
        listener = socket.create_server(address, family=family, backlog=2048)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise StartError(
                f"Port {port} is already in use on {host}: choose another --port."
            ) from None
        raise StartError(f"Cannot listen on {host} port {port}: {error.strerror}.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def local_url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
