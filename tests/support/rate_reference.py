"""Rates after linear MMSE receivers, water-filling and WMMSE, in plain NumPy."""

import numpy as np

from reference import adjoint

LIMIT_SLACK = 1e-9


def starts(counts):
    return np.cumsum(counts) - counts


class Links:
    """The arguments of cf.solve_rate or cf.maximize for one item, spelt out. It ignores the others."""

    def __init__(self, channel, noise_power, receivers, antennas_per_ap=None, served=True, **others):
        h = np.asarray(channel, complex)
        h = h[None] if h.ndim == 2 else h
        subcarriers, rows, size = h.shape
        self.counts = _counts(antennas_per_ap if antennas_per_ap is not None else size, size)
        self.antennas = _counts(receivers.antennas, rows)
        self.bundles = _counts(receivers.bundle, subcarriers)
        self.streams = np.minimum(self.antennas, receivers.streams or rows)
        self.max_sinr = receivers.max_sinr or np.inf
        self.owner = np.arange(len(self.antennas)).repeat(self.antennas)
        self.served = np.broadcast_to(True if served is None else served, (subcarriers, len(self.antennas)))
        self.h = np.where(self.served[:, self.owner, None], h, 0)
        self.noise = np.broadcast_to(self._for_rows(np.atleast_1d(noise_power), -1), (subcarriers, rows))
        self.errors = self._full_errors(others.get("error_covariance"))
        clusters = others.get("clusters")
        clusters = np.ones((len(self.antennas), len(self.counts)), bool) if clusters is None else clusters
        self.allowed = clusters[self.owner].repeat(self.counts, axis=1)
        self.divisor = subcarriers if others.get("average_power") else 1
        self.power_limit, self.ap_power_limit = others.get("power_limit"), others.get("ap_power_limit")
        self.total_power_limit = others.get("total_power_limit")

    def _for_rows(self, values, axis):
        return values.take(self.owner, axis) if values.shape[axis] == len(self.antennas) else values

    def _full_errors(self, given):
        """(K, N, N), from a variance, variances for each AP, or (L, M, M) blocks."""
        rows, size = self.h.shape[1:]
        errors = np.zeros((rows, size, size), complex)
        if given is None:
            return errors
        given = np.asarray(given) if np.ndim(given) else np.full((rows, len(self.counts)), given)
        given = self._for_rows(given, 0)
        for ap, (first, count) in enumerate(zip(starts(self.counts), self.counts, strict=True)):
            block = given[:, ap, None, None] * np.eye(count) if given.ndim == 2 else given[:, ap]
            errors[:, first : first + count, first : first + count] = block[:, :count, :count]
        return errors

    def sinr(self, precoder):
        """(Q, K) of each column's stream. What the errors leak is noise on each receive antenna."""
        w = np.asarray(precoder, complex)
        leaked = np.einsum("knm,qmn->qk", self.errors, w @ adjoint(w), optimize=True).real
        heard = self.h @ w / np.sqrt(self.noise + leaked)[..., None]
        sinr = np.zeros(self.noise.shape)
        for stream, user in enumerate(self.owner):
            own = heard[:, self.owner == user]
            # A QR factor of [others, I] whitens without squaring the condition number.
            identity = np.broadcast_to(np.eye(own.shape[1]), (len(own), own.shape[1], own.shape[1]))
            root = np.linalg.qr(adjoint(np.concatenate([np.delete(own, stream, 2), identity], 2)), "r")
            sinr[:, stream] = (np.abs(np.linalg.solve(adjoint(root), own[..., [stream]])) ** 2).sum((1, 2))
        return sinr

    def rates(self, precoder):
        """(U,) bit/s/Hz."""
        bits = np.log1p(np.minimum(self.sinr(precoder), self.max_sinr)) / np.log(2)
        return np.add.reduceat(bits.mean(axis=0), starts(self.antennas))

    def antenna_power(self, precoder):
        return (np.abs(np.asarray(precoder, complex)) ** 2).sum(axis=(0, 2)) / self.divisor

    def ap_power(self, precoder):
        return np.add.reduceat(self.antenna_power(precoder), starts(self.counts))

    def assert_allowed(self, precoder, slack=LIMIT_SLACK):
        """The limits, bundles, schedule, clusters and counts of streams."""
        firsts = starts(self.bundles).repeat(self.bundles)
        assert np.array_equal(precoder, precoder[firsts]), "the precoder changes within a bundle"
        used = precoder.any(axis=1)
        assert not (used & ~self.served[:, self.owner]).any(), "a user is served off their schedule"
        assert not (precoder.any(axis=0).T & ~self.allowed).any(), "an AP serves outside its clusters"
        ranks = np.add.reduceat(used.astype(int), starts(self.antennas), axis=1)
        assert (ranks <= self.streams).all(), "a user has too many streams"
        for power, limit in (
            (self.antenna_power(precoder), self.power_limit),
            (self.ap_power(precoder), self.ap_power_limit),
            (self.ap_power(precoder).sum(), self.total_power_limit),
        ):
            assert limit is None or (power <= np.multiply(limit, 1 + slack)).all(), "a limit is passed"


def _counts(given, total):
    return np.array(given) if np.ndim(given) else np.diff([*range(0, total, given), total])


def water_filling(gains, *, bits=None, power=None, max_sinr=np.inf):
    """The watts of parallel channels with these gains over noise, for a sum of bits or of watts."""

    def poured(level):
        return np.clip(level - 1 / gains, 0, max_sinr / gains)

    low, high = 1e-30, 1e30
    for _ in range(100):
        level = np.sqrt(low * high)
        watts = poured(level)
        is_short = watts.sum() < power if bits is None else np.log2(1 + gains * watts).sum() < bits
        low, high = (level, high) if is_short else (low, level)
    return poured(high)


class Wmmse:
    """The steps of WMMSE on a known channel, for users with equal antennas and bundles of one size.

    Each stream has its own MSE weight, as suits linear receivers. All bundles are solved at once, over the
    antennas or over a bundle's rows, whichever are fewer.
    """

    def __init__(self, channel, noise_power, antennas, bundle):
        self.subcarriers, rows, size = channel.shape
        h = np.pad(np.asarray(channel) / np.sqrt(noise_power), [(0, -len(channel) % bundle), (0, 0), (0, 0)])
        self.h = h.reshape(-1, bundle, rows // antennas, antennas, size)
        self.sizes = _counts(bundle, self.subcarriers)
        stacked = self.h.swapaxes(1, 2).reshape(len(self.h), rows // antennas, -1, size)
        # The start is each user's strongest right singular vectors, from the small Gram matrix.
        left = np.linalg.eigh(stacked @ adjoint(stacked))[1][..., : -antennas - 1 : -1]
        v = adjoint((adjoint(left) @ stacked).reshape(-1, rows, size))
        self.v = v / np.linalg.norm(v, axis=1, keepdims=True)

    @property
    def precoder(self):
        return self.v.repeat(self.sizes, axis=0)

    @property
    def antenna_power(self):
        return self.sizes @ (self.v.real**2 + self.v.imag**2).sum(axis=2)

    def receive(self):
        """Renews the receivers and the MSEs, and returns each user's rate in nats."""
        bundles, bundle, users, antennas, size = self.h.shape
        heard = (self.h.reshape(bundles, -1, size) @ self.v).reshape(bundles, bundle, users, antennas, -1)
        own = np.einsum("gbuaus->gbuas", heard.reshape(*heard.shape[:-1], users, antennas))
        if antennas == 1:
            self.u = own / (1 + (heard.real**2 + heard.imag**2).sum(axis=-1, keepdims=True))
        else:
            self.u = np.linalg.solve(np.eye(antennas) + heard @ adjoint(heard), own)
        self.mse = 1 - (self.u.conj() * own).real.sum(axis=-2)
        return -np.log(self.mse).sum(axis=(0, 1, 3)) / self.subcarriers

    def transmit(self, weights, prices):
        """Minimises the weighted MSEs of all subcarriers, plus a price for each antenna's watts."""
        bundles, bundle, _, _, size = self.h.shape
        root = np.sqrt(weights[:, None] / self.mse / self.sizes[:, None, None, None])
        a = ((adjoint(self.u) * root[..., None]) @ self.h).reshape(bundles, -1, size)
        wanted = (root.reshape(bundles, bundle, -1, 1) * np.eye(self.v.shape[2])).reshape(*a.shape[:2], -1)
        if a.shape[1] < size:
            back = adjoint(a) / prices[:, None]
            self.v = back @ np.linalg.solve(np.eye(a.shape[1]) + a @ back, wanted)
        else:
            self.v = np.linalg.solve(np.diag(prices) + adjoint(a) @ a, adjoint(a) @ wanted)


def wmmse_sum_rate(channel, noise_power, budget, antennas_per_ap, antennas=1, bundle=1, tol=1e-4, steps=2000):
    """A precoder within each AP's budget, once a step gains less than the share ``tol``.

    The APs' prices take one step for each step of the precoder, which is faster than an inner search.
    """
    state = Wmmse(channel, noise_power, antennas, bundle)
    weights, size = np.ones(state.h.shape[2]), channel.shape[2]

    def loads():
        return state.antenna_power.reshape(-1, antennas_per_ap).sum(axis=1) / budget

    state.v /= np.sqrt(loads()).repeat(antennas_per_ap)[:, None]
    value = state.receive().sum()
    # With one budget for all APs, this is the price at which a stationary precoder spends it.
    total = (np.abs(state.u) ** 2 / state.mse[..., None, :]).sum()
    prices = np.full(size // antennas_per_ap, total / (budget * size / antennas_per_ap))
    for _ in range(steps):
        state.transmit(weights, prices.repeat(antennas_per_ap))
        load = loads()
        prices *= np.clip(load, 0.25, 4)
        before, value = value, state.receive().sum()
        if abs(value - before) < tol * value and load.max() < 1 + 10 * tol:
            break
    return state.precoder / np.sqrt(loads().max())


def wmmse_rates(channel, noise_power, target_rate, exponent=0.5, antennas=1, bundle=1, tol=1e-4, steps=5000):
    """A precoder with a low ``sum(antenna_power**exponent)``, whose rates are within ``10 * tol`` of the
    targets. It stops once a step saves less than the share ``tol``."""
    state = Wmmse(channel, noise_power, antennas, bundle)
    targets = np.log(2) * np.broadcast_to(target_rate, state.h.shape[2])
    gains = (np.abs(state.h) ** 2).sum(axis=(0, 1, 3, 4)) / (state.subcarriers * antennas)
    watts = np.expm1(targets / antennas) / gains
    state.v *= np.sqrt(watts).repeat(antennas)
    unit = state.antenna_power.mean()
    weights, cost = watts + 1 / gains, np.inf
    state.receive()
    for _ in range(steps):
        state.transmit(weights, np.maximum(state.antenna_power / unit, 1e-16) ** (exponent - 1))
        missing = targets - state.receive()
        weights = weights * np.exp(np.clip(missing / antennas, -1, 1))
        before, cost = cost, (state.antenna_power**exponent).sum()
        if abs(cost - before) < tol * cost and (np.abs(missing) < 10 * tol * targets).all():
            break
    return state.precoder
