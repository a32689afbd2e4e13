"""What `make run` shows once the service is ready."""

import json
from typing import Any

import httpx

from underlay_service.schema.examples import load_examples


def show(url: str, keys: list[str]) -> None:
    """Solve an example through the service, and print its rates and the same call for curl."""
    example = load_examples()["two-users"]
    headers = {"Prefer": "wait=3"} | ({"Authorization": f"Bearer {keys[0]}"} if keys else {})
    try:
        reply = httpx.post(f"{url}/v1/jobs", json=example, headers=headers, trust_env=False)
        result = reply.raise_for_status().json()["result"]
    except httpx.HTTPError as error:
        print(f"\nThe example could not be solved: {error}")
    else:
        print("\nThe example waits behind earlier jobs." if result is None else _summary(result))
    key = ' -H "Authorization: Bearer $UNDERLAY_KEY"' if keys else ""
    print(
        f"\nTry it yourself:\n  curl {url}/v1/jobs -H 'Prefer: wait=10'{key} "
        f"-d '{json.dumps(example)}'\n",
        flush=True,
    )


def _summary(result: dict[str, Any]) -> str:
    lines = [
        f"\nAn example, solved through it: {result['status']}, gap {result['relative_gap']:.0e}"
    ]
    lines += [f"  {user['id']:6}{user['rate']:6.3f} bit/s/Hz" for user in result["users"]]
    lines += [
        f"  {limit['id']} hears {limit['used']:.3f}, against a limit of {limit['limit']:g}"
        for limit in result["constraints"]["primary_users"]
    ]
    return "\n".join(lines)
