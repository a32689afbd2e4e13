"""A Redis client whose pipelines can be held back, and sent together with a later one.

The server syncs every write to disk before it replies. Sent as RQ sends them, its records of a
job's start would make a small job wait for two more syncs.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from redis import Redis
from redis.client import Pipeline


class BatchingRedis(Redis):
    """It shares the connections of `client`."""

    def __init__(self, client: Redis) -> None:
        super().__init__(connection_pool=client.connection_pool)
        self.held: list[Any] = []
        self.is_holding = False

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Pipelines executed within it give no replies. The next one after it sends them."""
        self.is_holding = True
        try:
            yield
        finally:
            self.is_holding = False

    def send_held(self, through: Redis) -> None:
        """Now, on another client's connection."""
        if self.held:
            _Batch(self, through, transaction=True).execute()

    def pipeline(self, transaction: bool = True, shard_hint: Any = None) -> Pipeline:
        return _Batch(self, self, transaction)


class _Batch(Pipeline):
    def __init__(self, owner: BatchingRedis, through: Redis, transaction: bool) -> None:
        super().__init__(through.connection_pool, through.response_callbacks, transaction, None)
        self._owner = owner

    def execute(self, raise_on_error: bool = True) -> list[Any]:
        owner = self._owner
        if owner.is_holding:
            owner.held += self.command_stack
            self.reset()
            return []
        held, owner.held = owner.held, []
        self.command_stack = held + self.command_stack
        return super().execute(raise_on_error)[len(held) :]
