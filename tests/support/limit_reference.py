"""Limits on antennas and APs in plain NumPy, and the least cost that a certificate leaves within them."""

import numpy as np


class Limits:
    """On amplitudes: each antenna's is at most ``antenna``, and the norm of each AP's at most ``ap``."""

    def __init__(self, counts, antenna=None, ap=None):
        self.counts = np.asarray(counts)
        self.any = antenna is not None or ap is not None
        self.antenna = np.broadcast_to(np.inf if antenna is None else antenna, self.counts.sum())
        self.ap = np.broadcast_to(np.inf if ap is None else ap, len(self.counts))
        self._inside = np.arange(self.counts.max()) < self.counts[:, None]

    @classmethod
    def of(cls, arguments, counts):
        """From the keywords of a solver, which are in watts."""
        watts = (arguments.get("power_limit"), arguments.get("ap_power_limit"))
        if (total := arguments.get("total_power_limit")) is not None:  # as if all antennas were one AP
            counts, watts = [np.sum(counts)], (watts[0], total)
        return cls(counts, *(None if each is None else np.sqrt(each) for each in watts))

    def _by_ap(self, values):
        table = np.zeros(self._inside.shape)
        table[self._inside] = values
        return table

    def load(self, amplitudes):
        """At most 1 exactly if the amplitudes fit."""
        norms = np.linalg.norm(self._by_ap(amplitudes), axis=1)
        return max((amplitudes / self.antenna).max(), (norms / self.ap).max())

    def fill(self, pull):
        """``min(antenna, scale * pull)``, with each AP's scale as large as it may be. This maximises
        ``pull @ t`` within the limits."""
        with np.errstate(all="ignore"):
            scale = np.inf
            if np.isfinite(self.ap).any():
                pulls, tops = self._by_ap(pull**2), self._by_ap(np.where(pull > 0, self.antenna**2, 0))
                order = np.arange(len(pulls))[:, None], np.argsort(tops / pulls, axis=1)
                pulls, tops = pulls[order], tops[order]
                held, free = np.zeros((2, len(tops), tops.shape[1] + 1))
                held[:, 1:], free[:, -2::-1] = tops.cumsum(axis=1), pulls[:, ::-1].cumsum(axis=1)
                squares = np.fmax.reduce((self.ap[:, None] ** 2 - held) / free, axis=1)
                scale = np.sqrt(squares).repeat(self.counts)
            return np.where(pull > 0, np.minimum(self.antenna, scale * pull), 0)

    def largest_trace(self, weights):
        """The greatest ``sum(t^2 / weights)`` within the limits, over the antennas of positive weight."""
        total, room = 0.0, self.ap**2
        ap_of = np.repeat(np.arange(len(room)), self.counts)
        for n in np.argsort(weights)[np.count_nonzero(weights == 0) :]:
            power = min(self.antenna[n] ** 2, room[ap_of[n]])
            total += power / weights[n]
            room[ap_of[n]] -= power
        return total

    def least_cost(self, slopes, bound, prices=1.0):
        """A lower bound on ``prices @ t`` where ``slopes @ t >= bound``.

        It is infinite if the limits allow no such t.
        """
        low = 1 / (slopes / prices).max()
        if not self.any:
            return low * bound
        if bound > slopes @ self.fill(slopes) * (1 + 1e-9):
            return np.inf

        def dual(multiplier):
            pull = np.maximum(multiplier * slopes - prices, 0)
            t = self.fill(pull)
            if not np.isfinite(t).all():
                return 0.0, True
            return multiplier * bound - pull @ t, slopes @ t >= bound

        # Every multiplier gives a bound. The best is where the minimiser begins to cover.
        best, high = low * bound, np.inf
        while high > low * (1 + 1e-11) and low * bound < 1e9 * best:
            middle = min(2 * low, (low + high) / 2)
            value, covers = dual(middle)
            best, (low, high) = max(best, value), (low, middle) if covers else (middle, high)
        return best

    def constraints(self, norms, unit):
        """For CVXPY, on amplitudes that are counted in ``unit``."""
        import cvxpy as cp

        finite, ends = np.flatnonzero(np.isfinite(self.antenna)), np.cumsum(self.counts)
        of_antennas = [norms[finite] <= self.antenna[finite] / unit] if finite.size else []
        return of_antennas + [
            cp.norm(norms[end - count : end]) <= budget / unit
            for end, count, budget in zip(ends, self.counts, self.ap, strict=True)
            if budget < np.inf
        ]
