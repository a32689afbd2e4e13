"""The Python client: `Client(url).solve(problem)` in place of `underlay.solve(problem)`."""

from underlay_service.client.errors import ServiceError
from underlay_service.client.http import Client

__all__ = ["Client", "ServiceError"]
