"""The kernels for what given beams achieve."""

import numpy as np

from underlay.compiled.dual_mac import packed
from underlay.compiled.linalg import LARGEST
from underlay.dispatch import kernel_of
from underlay.kernels.solver import rates
from underlay.linalg import chunks, gather
from underlay.model.precoder import Precoder
from underlay.model.radio import IDEAL
from underlay.model.rates import ReceivedStreams, receive_streams
from underlay.model.scaled import ScaledProblem
from underlay.threads import in_ranges


@kernel_of(receive_streams)
def _receive_streams(problem: ScaledProblem, precoder: Precoder) -> list[ReceivedStreams] | None:
    shape, width = precoder.beams[0].shape, problem.channels.width
    if len(precoder.users) > 1 or problem.radio is not IDEAL or problem.errors is not None:
        return None
    if not shape[2] <= width <= LARGEST:
        return None
    found = ReceivedStreams(
        np.empty(shape, complex), np.empty((*shape[:3], width), complex), np.empty(shape[:3])
    )
    done = in_ranges(
        rates.separate,
        chunks(shape[0], (shape[1] * width) ** 2),
        *(packed(gather(problem.channels.groups[0], precoder.users[0])), packed(precoder.flat())),
        *(
            packed(problem.ranks[precoder.users[0]]),
            problem.source.options.precoding.dirty_paper,
            *found,
        ),
    )
    return [found] if done else None
