"""A step's effect on each user's factor T and dual Z: stacks [subcarrier, member, rx, rx].

Z is in the frame where S = T T^H is the identity.
"""

import numpy as np

from underlay.dispatch import has_kernel
from underlay.linalg import ComplexArray, FloatArray, adjoint, eigh, identity


@has_kernel
def inside(
    factors: ComplexArray,
    gradients: ComplexArray,
    shortfalls: FloatArray,
    axes: ComplexArray,
    multiplier: float,
    barrier: float,
) -> tuple[ComplexArray, ComplexArray]:
    """T and Z to start from, where Z has the eigenvalues `shortfalls` on the gradients' `axes`."""
    # The gradients are at hand, so one more multiplicative step is free.
    moved, back = factors + gradients @ factors, adjoint(axes)
    spread = (axes * (barrier / shortfalls[..., None, :])) @ back
    root = np.linalg.cholesky(0.25 * multiplier * moved @ adjoint(moved) + spread)
    turned = back @ root
    return root, adjoint(turned * shortfalls[..., None]) @ turned


@has_kernel
def moved(
    factors: ComplexArray,
    duals: FloatArray,
    growth: ComplexArray,
    change: ComplexArray,
    length: float,
) -> tuple[ComplexArray, ComplexArray]:
    """T and Z after so much of a step, from a diagonal Z."""
    eye = identity(duals.shape[-1])
    root = np.linalg.cholesky(eye + length * growth)
    return factors @ root, adjoint(root) @ (duals[..., None] * eye + length * change) @ root


@has_kernel
def diagonalised(factors: ComplexArray, duals: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """The T of the same S in whose frame Z is diagonal, and that diagonal."""
    values, rotation = eigh(duals)
    return factors @ rotation, values
