"""The first request of docs/api.md, through the client that openapi-python-client generates."""

import json
import sys

from underlay_client import Client
from underlay_client.api.evaluation import evaluate
from underlay_client.api.jobs import submit_job
from underlay_client.models import (
    Evaluation,
    EvaluationRequest,
    Job,
    Parts,
    PartsInput,
    PrimaryUserInput,
    Request,
    Result,
    UserInput,
)

client = Client(sys.argv[1], httpx_args={"trust_env": False})
request = Request(
    users=[
        UserInput(id="near", channel=PartsInput(re=[[1.2, 0.3]], im=[[0, -0.2]])),
        UserInput(id="far", channel=["0.2+0.4j", "0.8"], weight=2),
    ],
    primary_users=[
        PrimaryUserInput(id="radar", channel=["0.6+0.1j", "0.4"], interference_limit="0 dB")
    ],
    total_power="13 dB",
)

job = submit_job.sync(client=client, body=request, prefer="wait=10")
assert isinstance(job, Job), job
assert isinstance(job.result, Result), job
beams = job.result.users[0].beamformers
assert isinstance(beams, Parts), beams

again = EvaluationRequest.from_dict(request.to_dict())
again.result = job
evaluation = evaluate.sync(client=client, body=again)
assert isinstance(evaluation, Evaluation), evaluation
print(json.dumps([job.result.weighted_sum_rate, evaluation.weighted_sum_rate, len(beams.im)]))
