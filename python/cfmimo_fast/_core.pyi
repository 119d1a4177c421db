"""The C++ core. B is the number of items."""

from collections.abc import Callable
from typing import Any, TypedDict

from numpy.typing import NDArray

from ._exact.call import Call
from ._util.arrays import Booleans, Complexes, Floats, Integers

class Progress(TypedDict):
    has_precoder: bool
    cost: float
    value: float
    gap: float
    excess: float
    antennas_on: int
    single_precision: bool
    with_hessian: bool

class Failure(TypedDict):
    limits_too_low: bool
    targets_too_high: bool
    subcarrier: int
    costliest_user: int
    backoff_db: float
    least_power: float

class Output(TypedDict):
    precoder: NDArray[Any]  # (B, Q, N, K)
    antenna_power: Floats  # (B, N)
    weights: Floats  # (B, N)
    user_rates: Floats  # (B, K)
    stop: Integers  # (B,) keys of STOPS
    gap: Floats
    residual: Floats
    iterations: Integers
    proven_best: Booleans  # after a network search only
    # By item, for those that have any:
    failures: dict[int, Failure]
    curvature: dict[int, Floats]
    served: dict[int, Booleans]  # (Q * K,), where exclusion changed it
    # From maximize only:
    value: Floats
    sinr: Floats  # (B, K)
    # From that and solve_sinr:
    uplink_power: Floats  # (B, K)
    downlink_power: Floats  # (B, K)
    mixing: dict[int, Complexes]

STOPS: dict[int, str]

def instruction_sets() -> list[str]: ...
def use_kernels(entry_point: int, /) -> None: ...
def run(
    call: Call,
    on_pass: Callable[[int, Progress], object] | None,  # with the item
    on_items: Callable[[int, int], object] | None,  # with the items that are done, and the sets of APs tried
    /,
) -> Output: ...
