"""Tells a device's own rounding of a float from a write that it ignored or clamped. Pure."""

from decimal import Decimal

_SHORT_MANTISSA = 2.0**-15
"""What a device that keeps floats in three bytes may lose, as a part of the value."""

Rounded = tuple[float, float]
"""A number that was sent, and what the device made of it."""


def is_rounding(sent: float, held: float, before: float | None, earlier: Rounded | None) -> bool:
    """Whether `held` is `sent`, rounded. The register held `before`, and last rounded as in `earlier`."""
    error = abs(sent - held)
    if error <= abs(sent) * _SHORT_MANTISSA or (sent, held) == earlier:
        return True
    step = _step(held)
    if held != before:
        # It did take the write. A whole number may also be a limit, so more is asked of that.
        return error < min(step, 0.1) or (error <= step / 2 and error <= abs(sent) / 20)
    # An ignored write looks the same, so the device must have shown that it is this coarse.
    if earlier:
        known = min(_step(earlier[1]), 1.0 if abs(earlier[0] - earlier[1]) >= 0.1 else 0.1)
        return error <= min(step, known) * 0.5001
    return step < 1 and error <= step * 0.5001 and error <= abs(sent) / 100


def _step(number: float) -> float:
    """The place of its last decimal; 1 if it has none."""
    return 10.0 ** min(int(Decimal(repr(number)).normalize().as_tuple().exponent), 0)
