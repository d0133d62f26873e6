"""The law's only search. Importing SciPy's optimisers would take longer than the whole test."""

from collections.abc import Callable


def boundary(holds: Callable[[float], bool], inside: float, outside: float, error: float) -> float:
    """Where ``holds`` turns false, on the way from ``inside`` to ``outside``.

    >>> round(boundary(lambda x: x * x < 2, 0, 5, 1e-6), 5)
    1.41421
    """
    while abs(outside - inside) > error:
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return float(inside + outside) / 2
