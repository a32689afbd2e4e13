"""The MAC-to-BC mapping (paper, Section IV): downlink beams with the dual MAC's SINRs."""

import numpy as np

from underlay.dpc.dual_mac import DualMac
from underlay.linalg import ComplexArray, adjoint, row_power, squared


def mac_to_bc(mac: DualMac) -> ComplexArray:
    """Beams [subcarrier, stream, tx] with their powers.

    Step 1 is the caller's: the columns of `mac.factors` are S_i's eigenvectors v, each times
    the root of its power q. Step 2, the MMSE filters u and their SINRs, is in `mac`.
    """
    directions = mac.probed[..., : mac.problem.antennas].conj()
    listening = (adjoint(mac.factors) @ mac.members.channels).reshape(directions.shape)
    gains = squared(listening @ directions.swapaxes(1, 2))  # q |v^H H u|^2, [receiver, beam]
    noise = row_power(mac.factors.swapaxes(2, 3)).reshape(mac.sinrs.shape)
    # Step 3. The largest weight is encoded first and hears every later stream, so the powers
    # are found from the last stream back.
    powers = np.zeros_like(mac.sinrs)
    for stream in reversed(range(powers.shape[1])):
        disturbance = noise[:, stream] + np.vecdot(gains[:, stream], powers)
        own = gains[:, stream, stream]
        np.divide(mac.sinrs[:, stream] * disturbance, own, out=powers[:, stream], where=own > 0)
    return directions * np.sqrt(powers)[..., None]
