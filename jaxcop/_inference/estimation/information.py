"""Inverting the slopes of the estimating equations, where the data may leave some directions undetermined."""

from typing import Any, NamedTuple

from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.host_or_device import matmul, namespace


class Information(NamedTuple):
    inverse: Any  # within the directions that are determined
    lost: Any  # the others as rows of unit length, in units of the `widths`; or rows of zeros
    widths: Any

    def is_lost(self, jacobian: Any) -> Any:
        """For each row of derivatives in the raw values, whether its quantity moves along a lost direction."""
        scaled = jacobian * self.widths[None]
        return (matmul(scaled, self.lost.T) ** 2).sum(-1) > epsilon(scaled) ** 0.4 * (scaled**2).sum(-1)


def invert(slopes: Any, widths: Any, at_edge: Any) -> Information:
    """A raw value on an edge is held there.

    A direction is lost if a mean loss changes along it by next to nothing, over the raw values' own sizes.
    """
    xp = namespace(slopes)
    # Near an edge a raw value barely moves its parameter, which the data may determine well all the same.
    widths = widths / xp.sqrt(
        xp.clip(xp.nan_to_num(abs(slopes.diagonal()) * widths**2), max(1e-6, 1e4 * epsilon(slopes)), 1)
    )
    free, scales = ~at_edge[:, None] & ~at_edge[None], xp.outer(widths, widths)
    scaled = xp.where(free, slopes * scales, xp.eye(len(slopes), dtype=slopes.dtype))
    is_finite = xp.isfinite(scaled).all()
    if len(slopes) == 1:
        left, sizes, right = xp.sign(scaled), abs(scaled[0]), xp.ones_like(scaled)
    else:
        left, sizes, right = xp.linalg.svd(xp.where(is_finite, scaled, 0))
    is_lost = sizes < max(1e-6, 100 * epsilon(sizes))
    inverse = matmul(right.T * xp.where(is_lost, 0, 1 / xp.where(is_lost, 1, sizes))[None], left.T) * scales
    lost = xp.where((is_lost & is_finite)[:, None], right, 0)
    return Information(xp.where(is_finite, xp.where(free, inverse, 0), xp.nan), lost, widths)
