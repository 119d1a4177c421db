"""The C++ core. B is the number of items."""

from collections.abc import Callable
from typing import Any, TypedDict

from numpy.typing import NDArray

from ._baselines.powers import PowerControl
from ._exact.call import Call, Function
from ._options import Settings
from ._plan.call import PlanCall
from ._util.arrays import Booleans, Complexes, Floats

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
    rate_factor: float

# The keys that are read by name. The others reach a result through _exact/fields.py.
class Output(TypedDict):
    precoder: NDArray[Any]  # (B, Q, N, K)
    antenna_power: Floats  # (B, N)
    stop: list[int]  # keys of STOPS
    gap: list[float]
    residual: list[float]
    watts_by_log_noise: list[float]
    sinr: Floats  # (B, K), like the next two, and zero for an item that has none
    uplink_power: Floats
    downlink_power: Floats
    # By item, for those that have any:
    failures: dict[int, Failure]
    curvature: dict[int, Floats]
    served: dict[int, Booleans]  # (Q * K,), where exclusion changed it
    mixing: dict[int, Complexes]
    rate_prices: dict[int, Floats]
    rate_shares: dict[int, Floats]

class PlanOutput(TypedDict):
    stop: int
    antenna_power: Floats  # empty where there is no plan, like the weights
    weights: Floats
    gap: float
    iterations: int
    proven_best: bool
    backoff_db: float  # zero unless the limits are proved too low

STOPS: dict[int, str]

def instruction_sets() -> list[str]: ...
def use_kernels(entry_point: int, /) -> None: ...
def default_passes(function: Function, settings: Settings, /) -> int: ...
def control_power(call: PowerControl, /) -> PlanOutput: ...  # its weights are the components' amplitudes
def plan(call: PlanCall, /) -> PlanOutput: ...
def run(
    call: Call,
    on_pass: Callable[[int, Progress], object] | None,  # with the item
    on_items: Callable[[int, int], object] | None,  # with the items that are done, and the sets of APs tried
    /,
) -> Output: ...
