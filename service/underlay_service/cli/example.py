"""`underlay example`."""

import json
from typing import Annotated

import typer

from underlay_service.cli.exits import fail


def example(name: Annotated[str | None, typer.Argument(metavar="NAME")] = None) -> None:
    """Print an example request, for `underlay solve -` or curl. Without a name, list them."""
    from underlay_service.schema.examples import EXAMPLES

    listing = "\n".join(f"{key:12}{make.__doc__}" for key, make in EXAMPLES.items())
    if name is not None and name not in EXAMPLES:
        fail(f"There is no such example. These are:\n{listing}")
    typer.echo(listing if name is None else json.dumps(EXAMPLES[name]()))
