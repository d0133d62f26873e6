"""Eq. 8b's row along a scan, and its derivatives: envelope · θ · (a soft window for each spot)."""

import math

import numpy as np
from scipy import special

from pipette_ca.arrays import Array
from pipette_ca.fit.search import Row
from pipette_ca.theory.optics import harmonics

WIDEST_BLUR = 0.6  # spacings: it leaves under 0.1 % of the ripple
_ENVELOPE_REACH = 1.7  # half lengths of the row, beyond which the envelope stays level
_STEEPEST = 9  # the envelope's logarithm stays within this


class RowShape:
    """At one set of ``values``, which are those of ``row_model.NAMES``. Lengths are in spacings."""

    def __init__(self, x_um: Array, blur_um: float, start: Row, values: Array) -> None:
        stretch, shift, log_kappa, log_blur, log_edge, before, after, slope, bow = values.tolist()
        last, spacing = start.count - 1, start.spacing_um * math.exp(stretch)
        half_um, self._per_shift = start.spacing_um * last / 2, start.spacing_um / spacing
        centred_um = x_um - start.first_um - half_um
        self._centred = (centred_um - shift * start.spacing_um) / spacing
        periods = self._centred + last / 2
        # Variances, of the optics' blur, of the spots' own, and of the windows' edges.
        self._optics = (blur_um / spacing) ** 2
        self._blur, self._edge = math.exp(2 * log_blur), math.exp(2 * log_edge)

        self._u = u = np.clip(centred_um / half_um, -_ENVELOPE_REACH, _ENVELOPE_REACH)
        level = slope * u + bow * (u**2 - 0.5)
        self._level_free = np.abs(level) < _STEEPEST
        self.envelope = np.exp(np.clip(level, -_STEEPEST, _STEEPEST))

        edges = np.arange(last + 2) - 0.5
        edges[0], edges[-1] = -before, last + after
        self._z = (periods[:, None] - edges) / math.sqrt(self._optics + self._edge)
        #: (samples, spots). They add up to 1 within the row.
        self.windows = -np.diff(special.ndtr(self._z))

        # The optics blur the envelope too, which to first order only displaces θ by σ²·(ln E)′.
        self._pull = self._optics * (np.abs(u) < _ENVELOPE_REACH) * spacing / half_um
        self._displaced = self._pull * (slope + 2 * bow * u)
        turns = periods + self._displaced
        self._turns_free = np.abs(turns - last / 2) < start.count / 2
        self._kappa = math.exp(log_kappa)
        terms = harmonics(self._kappa, min(math.sqrt(self._optics + self._blur), WIDEST_BLUR))
        self._terms, self._n = terms / terms.sum(), np.arange(len(terms))
        self._angles = 2 * np.pi * np.clip(turns, -0.5, last + 0.5)[:, None] * self._n
        self._cosines = np.cos(self._angles)
        self._theta = self._cosines @ self._terms

    @property
    def spots(self) -> Array:
        """(samples, spots), each of height 1 under the envelope."""
        return self.windows * (self.envelope * self._theta)[:, None]

    def slopes(self, heights: Array) -> Array:
        """(samples, values): the derivatives of ``spots @ heights``.

        Each ``by_x`` is the derivative by x, from which the chain rule gives those by the values.
        """
        n, terms, u, optics = self._n, self._terms, self._u, self._optics
        unwindowed = self.envelope * self._theta
        unmodulated = self.envelope * (self.windows @ heights)
        by_level = unmodulated * self._theta * self._level_free

        variance = optics + self._edge
        bells = np.exp(-(self._z**2) / 2) / math.sqrt(2 * math.pi * variance)
        by_edges = -bells * np.diff(heights, prepend=0, append=0) * unwindowed[:, None]
        by_softness = np.sum(by_edges * self._z, axis=1) / (2 * math.sqrt(variance))

        by_turns = -2 * np.pi * np.sin(self._angles) @ (terms * n) * unmodulated * self._turns_free
        # θ stays 1 at its maxima, so each harmonic changes only against the mean of them all.
        by_rho, by_blur = (
            self._cosines @ (terms * (k - terms @ k)) * unmodulated for k in (n, n**2)
        )
        by_blur *= -2 * np.pi**2 * (optics + self._blur < WIDEST_BLUR**2)
        by_periods = by_turns - by_edges.sum(axis=1)
        by_optics = by_blur + by_softness
        return np.column_stack(
            [
                -by_periods * self._centred - by_turns * self._displaced - 2 * optics * by_optics,
                -by_periods * self._per_shift,
                by_rho / math.sqrt(1 + 2 * self._kappa),
                2 * self._blur * by_blur,
                2 * self._edge * by_softness,
                -by_edges[:, 0],
                by_edges[:, -1],
                by_level * u + by_turns * self._pull,
                by_level * (u**2 - 0.5) + by_turns * self._pull * 2 * u,
            ]
        )
