"""`underlay serve`, `api` and `worker`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from underlay_service.allocator import without_collection

Host = Annotated[str | None, typer.Option(help="Address to listen on.", show_default="127.0.0.1")]
Port = Annotated[
    int | None, typer.Option(help="Port to listen on; 0 picks a free one.", show_default="8000")
]
Workers = Annotated[
    int | None, typer.Option(help="Solver processes.", show_default="one a core, up to 8")
]
RedisUrl = Annotated[
    str | None, typer.Option(help="A Redis 7+ or Valkey server, as redis://HOST:PORT.")
]
Anonymous = Annotated[
    bool, typer.Option("--allow-anonymous", help="Listen beyond loopback with no keys.")
]


def serve(
    host: Host = None,
    port: Port = None,
    workers: Workers = None,
    data_dir: Annotated[
        Path | None,
        typer.Option(
            help="Where the embedded server keeps jobs.", show_default="~/.local/share/underlay"
        ),
    ] = None,
    redis_url: RedisUrl = None,
    allow_anonymous: Anonymous = False,
    demo: Annotated[
        bool, typer.Option("--demo", envvar="UNDERLAY_DEMO", help="Solve an example once ready.")
    ] = False,
) -> None:
    """Start the API, the workers and, without --redis-url, an embedded Valkey.

    Each flag is also a variable: UNDERLAY_PORT, and so on. Keys come from UNDERLAY_API_KEYS.
    """
    flags = {
        "host": host,
        "port": port,
        "workers": workers,
        "data_dir": data_dir,
        "redis_url": redis_url,
    }
    _run("serve", demo=demo, allow_anonymous=allow_anonymous or None, **flags)


def api(
    host: Host = None,
    port: Port = None,
    redis_url: RedisUrl = None,
    allow_anonymous: Anonymous = False,
) -> None:
    """Start the API alone."""
    _run("api", host=host, port=port, redis_url=redis_url, allow_anonymous=allow_anonymous or None)


def worker(workers: Workers = None, redis_url: RedisUrl = None) -> None:
    """Start workers alone."""
    _run("worker", workers=workers, redis_url=redis_url)


def _run(role: str, *, demo: bool = False, **flags: Any) -> None:
    with without_collection():
        from underlay_service.runtime.supervisor import Supervisor
        from underlay_service.settings import StartError, load

    def on_ready() -> None:
        if supervisor.url is not None:
            print(
                f"Underlay is ready at {supervisor.url} (API docs at /docs). Ctrl-C stops it.",
                flush=True,
            )
            if demo:
                from underlay_service.cli.demo import show

                show(supervisor.url, settings.keys)

    try:
        settings = load(**flags)
        supervisor = Supervisor(
            settings, api=role != "worker", workers=role != "api", may_embed=role == "serve"
        )
        supervisor.run(on_ready)
    except StartError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(1) from None
