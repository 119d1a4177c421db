"""Users who track their channel from pilots, may have several antennas, and get precoders in bundles."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._util.arrays import Integers
from .._util.checks import positive_number, whole_numbers
from .._util.spelling import spelt

Counts = int | Sequence[int] | Integers


class _NotGiven(int):
    """The default of one antenna, which gives way to what a channel remembers."""


_ONE_ANTENNA = _NotGiven(1)


@dataclass(frozen=True, eq=False, repr=False)
class Receivers:
    """How users receive. Each measures their channel on every subcarrier, and uses a linear MMSE receiver.

    The channel's K then counts receive antennas, with each user's rows adjacent. The precoder has a column
    for each row, and those of unused streams are zero. A user's rate, in bit/s/Hz, is the sum over their
    streams of ``log2(1 + SINR)``, in the mean over all subcarriers.

    Attributes:
        antennas: Of each user: one count, or one for each. Left out, they are those that the channel
            remembers from its layout, or else 1. So ``Receivers()`` is not equal to ``Receivers(1)``.
        streams: The most streams of each user: one count, or one for each. By default as many as antennas.
            Under one count, a user with fewer antennas has as many streams as antennas.
        bundle: Adjacent subcarriers that share a precoder: one size, of which the last bundle may fall
            short, or all the sizes.
        max_sinr: A linear SINR above which a stream gains no rate, as at the highest modulation.

    Examples:
        >>> cf.Receivers(antennas=[4, 2], streams=2, bundle=48, max_sinr=300)
        Receivers(antennas=(4, 2), streams=2, bundle=48, max_sinr=300.0)
    """

    antennas: Counts = _ONE_ANTENNA
    streams: Counts | None = None
    bundle: Counts = 1
    max_sinr: float | None = None

    def __post_init__(self) -> None:
        # Plain numbers and tuples keep it immutable and hashable.
        for name in ("antennas", "streams", "bundle"):
            value = getattr(self, name)
            if not isinstance(value, _NotGiven) and (name != "streams" or value is not None):
                counts = whole_numbers(value, name)
                object.__setattr__(self, name, counts if isinstance(counts, int) else tuple(counts))
        if self.max_sinr is not None:
            object.__setattr__(self, "max_sinr", positive_number(self.max_sinr, "max_sinr"))

    @property
    def _has_antennas(self) -> bool:
        """Whether they were given. The type tells, since that survives copies and pickles."""
        return not isinstance(self.antennas, _NotGiven)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Receivers):
            return NotImplemented
        return self._has_antennas == other._has_antennas and astuple(self) == astuple(other)

    def __hash__(self) -> int:
        return hash(astuple(self))

    def __repr__(self) -> str:
        antennas = f"antennas={self.antennas}, " if self._has_antennas else ""
        return f"Receivers({antennas}streams={self.streams}, bundle={self.bundle}, max_sinr={self.max_sinr})"


def checked_receivers(value: Any) -> Receivers:
    if not isinstance(value, Receivers):
        raise ValueError(f"receivers must be a cf.Receivers, not {type(value).__name__}")
    return value


class ReceiverLayout(NamedTuple):
    """`Receivers` spelt out for one channel. The core reads these fields by name."""

    antennas: Integers  # (U,) for the U users
    streams: Integers  # (U,)
    bundles: Integers  # the size of each
    max_sinr: float  # infinite for none

    @property
    def users(self) -> int:
        return len(self.antennas)

    @property
    def first_rows(self) -> Integers:
        return np.asarray(np.cumsum(self.antennas) - self.antennas)

    def for_rows(self, values: NDArray[Any], axis: int = -1) -> NDArray[Any]:
        """From values for each user along that axis."""
        return values.repeat(self.antennas, axis=axis)

    def for_users(self, values: NDArray[Any], axis: int = -1) -> NDArray[Any]:
        """The sum over each user's rows along that axis. For booleans, whether any of them is true."""
        return np.asarray(np.add.reduceat(values, self.first_rows, axis, values.dtype))

    def as_receivers(self) -> Receivers:
        """With one count wherever that says it all."""
        sizes = self.bundles
        is_regular = (sizes[:-1] == sizes[0]).all() and sizes[-1] <= sizes[0]
        antennas, streams = (each if np.ptp(each) else each[0] for each in (self.antennas, self.streams))
        max_sinr = self.max_sinr if self.max_sinr < np.inf else None
        return Receivers(antennas, streams, sizes[0] if is_regular else sizes, max_sinr)


def layout_of(receivers: Receivers, subcarriers: int, rows: int, remembered: Any = None) -> ReceiverLayout:
    """``remembered`` is the users' antennas that the channel knows, or None."""
    given: Any = receivers.antennas if receivers._has_antennas or remembered is None else remembered
    is_one = np.ndim(given) == 0
    if rows % given if is_one else sum(given) != rows:
        raise ValueError(
            f"the receivers' {spelt('antennas')} are {given}, but the channel has {rows} rows, one for each "
            "antenna of each user"
        )
    antennas = np.full(rows // given, given, np.int64) if is_one else np.array(given, np.int64)

    wanted: Any = antennas.tolist() if receivers.streams is None else receivers.streams
    if np.shape(wanted) not in ((), antennas.shape):
        raise ValueError(
            f"{spelt('streams')} has {np.size(wanted)} counts, but there are {len(antennas)} users"
        )
    if np.any(np.array(wanted, object) > (antennas if np.ndim(wanted) else antennas.max())):
        raise ValueError(f"{spelt('streams')} is {wanted}, but a user cannot have more than their antennas")
    streams = np.minimum(antennas, np.array(wanted, object)).astype(np.int64)

    bundles = run_sizes(receivers.bundle, subcarriers, "bundle")
    return ReceiverLayout(antennas, streams, bundles, receivers.max_sinr or np.inf)


def run_sizes(given: Any, subcarriers: int, name: str) -> Integers:
    """The sizes of runs of subcarriers, given all or as one, of which the last run may fall short."""
    if np.ndim(given) == 0:
        return np.diff([*range(0, subcarriers, given), subcarriers]).astype(np.int64)
    if sum(given) != subcarriers:
        raise ValueError(
            f"the sizes in {spelt(name)} add up to {sum(given)}, but the channel has {subcarriers} "
            "subcarriers"
        )
    return np.array(given, np.int64)
