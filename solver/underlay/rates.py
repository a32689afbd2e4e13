"""What given beams achieve at the users' receivers."""

from dataclasses import dataclass

import numpy as np

from underlay.linalg import ComplexArray, FloatArray, adjoint, whiten_rows


@dataclass(frozen=True)
class Reception:
    """Each member's own signal, once its noise and interference are made white."""

    whiteners: ComplexArray  # [subcarrier, member, rx, rx]
    signals: ComplexArray  # [subcarrier, member, rx, stream]


def receive(channels: ComplexArray, beams: ComplexArray, *, dirty_paper: bool) -> Reception:
    """channels is [subcarrier, member, rx, tx] at unit noise; beams is [subcarrier, stream, tx].

    With dirty-paper coding a member hears only the members after it; without, all the others.
    """
    subcarriers, members, width, antennas = channels.shape
    heard = channels.reshape(subcarriers, -1, antennas) @ beams.swapaxes(1, 2)
    heard = heard.reshape(subcarriers, members, width, members, -1)
    own = np.einsum("fiaib->fiab", heard).copy()
    index = np.arange(members)
    interferes = index[:, None] < index if dirty_paper else index[:, None] != index
    heard *= interferes[:, None, :, None]
    whiteners, _ = whiten_rows(heard.reshape(subcarriers, members, width, -1))
    return Reception(whiteners, whiteners @ own)


@dataclass(frozen=True)
class Streams:
    """Beams that do not disturb each other within one user, strongest first."""

    beams: ComplexArray  # [subcarrier, member, stream, tx], with their powers
    receivers: ComplexArray  # [subcarrier, member, stream, rx]
    sinrs: FloatArray  # [subcarrier, member, stream]


def separate_streams(reception: Reception, beams: ComplexArray) -> Streams:
    """Rotate each member's beams so that linear receivers get its whole rate.

    The member's covariance, and so every limit's use, stays as it is.
    """
    left, gains, right = np.linalg.svd(reception.signals, full_matrices=False)
    grouped = beams.reshape(*gains.shape[:2], -1, beams.shape[-1])
    receivers = (adjoint(reception.whiteners) @ left).swapaxes(2, 3)
    return Streams(right.conj() @ grouped, receivers, gains**2)
