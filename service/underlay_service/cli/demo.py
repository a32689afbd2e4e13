"""What `make run` shows once the service is ready."""

import json
import math
from typing import Any

import httpx

from underlay_service.schema.examples import EXAMPLES, impaired


def show(url: str, keys: list[str]) -> None:
    """Solve an example through the service, and judge its beams on the channels a slot later."""
    headers = {"Prefer": "wait=10"} | ({"Authorization": f"Bearer {keys[0]}"} if keys else {})
    try:
        with httpx.Client(base_url=url, headers=headers, trust_env=False, timeout=20) as http:
            result = http.post("/v1/jobs", json=impaired()).raise_for_status().json()["result"]
            if result is None:
                print("\nThe example waits behind earlier jobs.")
            else:
                later = impaired(as_it_turns_out=True) | {"result": result}
                print(
                    _summary(
                        result, http.post("/v1/evaluate", json=later).raise_for_status().json()
                    )
                )
    except httpx.HTTPError as error:
        print(f"\nThe example could not be solved: {error}")
    key = ' -H "Authorization: Bearer $UNDERLAY_KEY"' if keys else ""
    print(
        f"\nTry one yourself:\n  curl {url}/v1/jobs -H 'Prefer: wait=10'{key} "
        f"-d '{json.dumps(EXAMPLES['two-users']())}'\n",
        flush=True,
    )


def _summary(result: dict[str, Any], heard: dict[str, Any]) -> str:
    lines = [f"\n{impaired.__doc__}"]
    for promised, true in zip(result["users"], heard["users"], strict=True):
        # A link is set from the promise, so a better channel brings nothing more.
        delivered = min(promised["rate"], true["rate"])
        lines.append(
            f"  {true['id']:15}promised {promised['rate']:.2f} bit/s/Hz, delivered {delivered:.2f}"
        )
    for limit in heard["constraints"]["primary_users"]:
        used, allowed = (30 + 10 * math.log10(limit[name]) for name in ("used", "limit"))
        lines.append(f"  {limit['id']:15}hears {used:.1f} dBm; its limit is {allowed:.0f}")
    return "\n".join(lines)
