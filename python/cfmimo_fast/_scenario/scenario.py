"""The parameters of a random deployment, and the drops that are drawn from them."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from .._channels.channel import Channel, with_aps
from .._radio import fading
from .._radio.estimation import Estimate, mmse_estimate
from .._radio.pilots import checked_pilots
from .._radio.statistics import CovarianceStatistics, KroneckerStatistics, Statistics
from .._radio.statistics_matrices import read_only, square_root
from .._util.arrays import Complexes, Floats, Integers, first_index
from .._util.checks import WATTS_HINT, positive_number, whole_number
from .._util.seeds import Seed, Stream, generator, seed_words
from . import geometry
from .parameters import Unset, plain_values

Positions = Sequence[Sequence[float]] | Floats

_PAPER_GRID_SIZE = 4
_EIGHT = Unset(8)


@dataclass(frozen=True)
class Scenario:
    """A random cell-free deployment. The defaults are the paper's.

    Attributes:
        num_aps: L. Left out, it follows ``ap_positions`` or a list of ``antennas_per_ap``.
        num_users: K. Left out, it follows ``user_positions``.
        num_subcarriers: Q. Subcarriers fade independently.
        antennas_per_ap: One count, or one per AP.
        area_side: Metres. Users are uniform over a square with a corner at the origin.
        grid_size: APs stand at the centres of random cells of a square grid with this many cells a side.
            None is 4, or the least that holds ``num_aps``.
        ap_positions: (L, 2) metres, in place of the grid.
        user_positions: (K, 2) metres, in place of random ones.
        min_distance: Metres that every user keeps from every AP.
        gain_at_1m_db: A link's gain is ``gain_at_1m_db - 10 * path_loss_exponent * log10(distance)``
            plus shadowing.
        path_loss_exponent: See ``gain_at_1m_db``.
        shadowing_db: Standard deviation of the shadowing, which is independent between APs.
        target_snr_db: One target for all users, or the ``(lowest, highest)`` of a uniform draw in dB.
        noise_dbm: Noise power over all subcarriers together.
        fading: "kronecker", with exponential correlation, or "local_scattering".
        correlation: Kronecker fading: the correlation between adjacent antennas.
        angular_spread_deg: Local scattering: standard deviation of the paths' angles around the user's.
        antenna_spacing: Local scattering: wavelengths between the antennas of a line along the y axis.
        ap_placement: "grid", or "uniform" over the square. ``ap_positions`` overrides it.
        ap_height: Metres that the APs stand above the users. It counts in every distance.
        wrap_around: Whether opposite edges of the square meet, so that no user is at an edge.
        shadowing_distance: Metres between two users over which the correlation of their shadowing at an AP
            halves. With zero it is independent.

    Examples:
        >>> cf.Scenario(antennas_per_ap=(4, 16, 8), num_users=2).num_aps
        3
    """

    num_aps: int = _EIGHT
    num_users: int = _EIGHT
    num_subcarriers: int = 256
    antennas_per_ap: int | Sequence[int] | Integers = 8
    _: KW_ONLY
    area_side: float = 1000.0
    grid_size: int | None = None
    ap_positions: Positions | None = None
    user_positions: Positions | None = None
    min_distance: float = 10.0
    gain_at_1m_db: float = -30.5
    path_loss_exponent: float = 3.76
    shadowing_db: float = 4.0
    target_snr_db: float | Sequence[float] = (1.0, 20.0)
    noise_dbm: float = -96.0
    fading: Literal["kronecker", "local_scattering"] = "kronecker"
    correlation: float = 0.7
    angular_spread_deg: float = 15.0
    antenna_spacing: float = 0.5
    ap_placement: Literal["grid", "uniform"] = "grid"
    ap_height: float = 0.0
    wrap_around: bool = False
    shadowing_distance: float = 0.0

    def __post_init__(self) -> None:
        # Plain numbers and tuples keep a scenario hashable, and equal to any other spelling of itself.
        for name, value in plain_values(self).items():
            object.__setattr__(self, name, value)
        if self.grid_size is not None and self.ap_placement == "uniform":
            raise ValueError("grid_size is for ap_placement='grid', and uniform APs have no grid")
        if self.grid_size is not None and self.ap_positions is None and self.grid_size**2 < self.num_aps:
            raise ValueError(f"grid_size={self.grid_size} has too few cells for num_aps={self.num_aps}")

    def draw(self, seed: Seed) -> "Drop":
        """Place APs and users, and draw shadowing and targets. The same seed gives the same drop.

        Args:
            seed: A non-negative integer, a sequence of them, or a ``numpy.random.SeedSequence``.

        Examples:
            >>> cf.Scenario(num_aps=4, num_users=2).draw(seed=0).channel.shape
            (256, 2, 32)
        """
        words = seed_words(seed)
        aps = self._place_aps(words)
        users = self._place_users(words, aps)
        shadowing = generator(words, Stream.SHADOWING).standard_normal((self.num_users, self.num_aps))
        if self.shadowing_distance > 0:
            apart = self._area._replace(ap_height=0.0).distances(users, users)
            shadowing = square_root(2 ** (-apart / self.shadowing_distance)).real @ shadowing
        path_loss_db = 10 * self.path_loss_exponent * np.log10(self._area.distances(users, aps))
        gain_db = self.gain_at_1m_db - path_loss_db + self.shadowing_db * shadowing
        lowest, highest = np.broadcast_to(self.target_snr_db, 2)
        target_db = generator(words, Stream.TARGETS).uniform(lowest, highest, self.num_users)
        return Drop(
            self,
            read_only(aps),
            read_only(users),
            read_only(10 ** (gain_db / 10)),
            read_only(10 ** (target_db / 10)),
            10 ** (self.noise_dbm / 10 - 3) / self.num_subcarriers,
            read_only(np.full(self.num_aps, self.antennas_per_ap, dtype=np.int64)),
            words,
        )

    @property
    def _area(self) -> geometry.Area:
        return geometry.Area(self.area_side, self.wrap_around, self.ap_height)

    def _place_aps(self, words: tuple[int, ...]) -> Floats:
        if self.ap_positions is not None:
            return np.array(self.ap_positions)
        if self.ap_placement == "uniform":
            return generator(words, Stream.APS).uniform(0, self.area_side, (self.num_aps, 2))
        grid_size = self.grid_size or max(_PAPER_GRID_SIZE, math.isqrt(self.num_aps - 1) + 1)
        return geometry.grid_sites(generator(words, Stream.APS), self.num_aps, grid_size, self.area_side)

    def _place_users(self, words: tuple[int, ...], aps: Floats) -> Floats:
        if self.user_positions is None:
            rng = generator(words, Stream.USERS)
            return self._area.uniform_users(rng, self.num_users, aps, self.min_distance)
        users = np.array(self.user_positions)
        too_near = self._area.distances(users, aps) < self.min_distance
        if too_near.any():
            user, ap = first_index(too_near)
            raise ValueError(f"user {user} is nearer to AP {ap} than min_distance={self.min_distance:g} m")
        return users


@dataclass(frozen=True, eq=False)
class Drop:
    """Positions, gains and targets that hold over many coherence intervals. Made by `Scenario.draw`.

    Attributes:
        scenario: What it was drawn from.
        ap_positions: (L, 2) metres.
        user_positions: (K, 2) metres.
        gain: (K, L) large-scale power gains, linear.
        target_snr: (K,) linear.
        noise_power: Watts on one subcarrier.
        antennas_per_ap: (L,) antenna counts.
    """

    scenario: Scenario
    ap_positions: Floats = field(repr=False)
    user_positions: Floats = field(repr=False)
    gain: Floats = field(repr=False)
    target_snr: Floats = field(repr=False)
    noise_power: float
    antennas_per_ap: Integers = field(repr=False)
    _seed: tuple[int, ...] = field(repr=False)

    @cached_property
    def channel(self) -> Channel:
        """(Q, K, N) channel of the first coherence interval, drawn when first read. It knows its APs."""
        return self._fade(generator(self._seed, Stream.CHANNEL))

    def draw_channel(self, seed: Seed) -> Channel:
        """(Q, K, N) channel of another coherence interval, independent of every other seed's and drop's.

        Args:
            seed: As in `Scenario.draw`.

        Examples:
            >>> drop = cf.Scenario().draw(seed=0)
            >>> np.stack([drop.draw_channel(seed) for seed in range(3)]).shape
            (3, 256, 8, 64)
        """
        return self._fade(generator(self._seed + seed_words(seed), Stream.LATER_CHANNELS))

    def estimate(
        self, pilot_power: float = 0.1, num_pilots: int | None = None, seed: Seed = 0, *, pilots: Any = None
    ) -> Estimate:
        """MMSE estimates of one coherence interval from uplink pilots, and their error covariance.

        Args:
            pilot_power: Watts that each user sends, over all subcarriers together.
            num_pilots: The number of orthogonal pilots, and their length in symbols. None is as many as
                ``pilots`` counts up to, or else one pilot a user.
            seed: Zero estimates `channel`, and any other ``draw_channel(seed)``, with its own pilot noise.
            pilots: (K,) each user's pilot, from zero, as from `assign_pilots`. By default user k sends pilot
                ``k % num_pilots``, wherever they stand.

        Examples:
            >>> estimate = cf.Scenario(num_users=6).draw(seed=0).estimate(pilot_power=0.1, num_pilots=3)
            >>> estimate.channel.shape, estimate.error_covariance.shape
            ((256, 6, 64), (6, 8, 8, 8))
        """
        power = positive_number(pilot_power, "pilot_power", hint=WATTS_HINT)
        count = None if num_pilots is None else whole_number(num_pilots, "num_pilots")
        sent = checked_pilots(pilots, len(self.gain), count)
        length = count or int(sent.max()) + 1
        words = seed_words(seed)
        return mmse_estimate(
            generator(self._seed + words, Stream.PILOT_NOISE),
            self.channel if words == seed_words(0) else self.draw_channel(seed),
            self._covariance(),
            self.antennas_per_ap,
            sent,
            self.noise_power * self.scenario.num_subcarriers / (length * power),
        )

    @cached_property
    def statistics(self) -> Statistics:
        """The true statistics: `KroneckerStatistics`, or `CovarianceStatistics` under local scattering."""
        if self.scenario.fading == "kronecker":
            return KroneckerStatistics(self.gain, self._correlations())
        return CovarianceStatistics(self._covariance(), antennas_per_ap=self.antennas_per_ap)

    def _covariance(self) -> Complexes:
        """(K, L, M, M), padded with zeros."""
        size = self.antennas_per_ap.max()
        covariance = np.zeros((*self.gain.shape, size, size), dtype=np.complex128)
        for ap, correlation in enumerate(self._correlations()):
            count = self.antennas_per_ap[ap]
            covariance[:, ap, :count, :count] = self.gain[:, ap, None, None] * correlation
        return covariance

    def _correlations(self) -> list[Floats | Complexes]:
        """For each AP one (M, M) matrix, or one per user."""
        scenario, counts = self.scenario, self.antennas_per_ap.tolist()
        if scenario.fading == "kronecker":
            shared = fading.exponential_correlation(scenario.correlation, max(counts))
            return [shared[:count, :count] for count in counts]
        each = fading.local_scattering_correlation(
            scenario._area.bearings(self.user_positions, self.ap_positions),
            math.radians(scenario.angular_spread_deg),
            scenario.antenna_spacing,
            max(counts),
        )
        return [each[:, ap, :count, :count] for ap, count in enumerate(counts)]

    @cached_property
    def _roots(self) -> list[Complexes]:
        amplitudes = np.sqrt(self.gain).T[..., None, None]
        return [a * square_root(c) for a, c in zip(amplitudes, self._correlations(), strict=True)]

    def _fade(self, rng: np.random.Generator) -> Channel:
        channel = fading.rayleigh_channel(rng, self._roots, self.scenario.num_subcarriers)
        return with_aps(channel, self.antennas_per_ap)
