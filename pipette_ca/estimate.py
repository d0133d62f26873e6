"""A value with its uncertainty."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """A value with its 95 % confidence interval."""

    value: float
    low: float
    high: float

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high


def spacing_words(value: float | None, low: float | None, high: float | None) -> str:
    """A spacing in µm with its 95 % interval; empty if there is none."""
    return "" if value is None else f"{value:#.4g} ({low:#.4g} to {high:#.4g})"
