"""The fields of a result, each defined once. Making a result, indexing a batch and files follow from it."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, Generic, Literal, NamedTuple, Self, TypeVar

import numpy as np

from .._radio.receivers import Receivers
from .._util.arrays import Booleans, Complexes, Floats, Integers
from .call import Call, Quantity
from .multipliers import ProblemData
from .run import searches_network
from .sensitivity import Sensitivity

GapScope = Literal["all antennas", "chosen antennas"]
Bool = TypeVar("Bool")  # bool in a solution and an array in a batch, and so on
Float = TypeVar("Float")
Int = TypeVar("Int")
Str = TypeVar("Str")


class Item(NamedTuple):
    """What a field holds for one item of a batch."""

    dtype: Any  # None for complex numbers in either precision
    axes: str = ""  # a letter for each: Q, K, N, L, or U for users who may have several of the K rows
    only_if: Callable[[Call], object] | None = None  # after any other call the field is None
    stored: bool = True  # as an array in result files


@dataclass(frozen=True, eq=False, repr=False)
class Fields(Generic[Bool, Float, Int, Str]):
    """A field without an `Item` is the same for a whole batch. One with a default may be missing, as it is
    from older pickles and files."""

    precoder: Complexes = field(metadata={"item": Item(None, "QNK")})
    antenna_power: Floats = field(metadata={"item": Item(float, "N")})
    weights: Floats = field(metadata={"item": Item(float, "N")})
    antennas_per_ap: Integers
    gap_scope: GapScope
    converged: Bool = field(metadata={"item": Item(bool)})
    gap: Float = field(metadata={"item": Item(float)})
    residual: Float = field(metadata={"item": Item(float)})
    iterations: Int = field(metadata={"item": Item(np.int64)})
    _: KW_ONLY
    _served: Booleans | None = field(default=None, metadata={"item": Item(bool, "QK")})
    _user_rates: Floats | None = field(default=None, metadata={"item": Item(float, "U")})
    # Only without a rule, which holds its own.
    _clusters: Booleans | None = field(default=None, metadata={"item": Item(bool, "UL")})
    _is_local: Bool | None = field(default=None, metadata={"item": Item(bool)})
    _status: Str | None = field(default=None, metadata={"item": Item("U16", stored=False)})
    objective: Quantity | None = None
    receivers: Receivers | None = None
    # A solver leaves what the sensitivity is derived from, and a file the sensitivity itself.
    _problem: ProblemData | None = field(default=None, metadata={"item": None})
    _sensitivity: Sensitivity | None = field(default=None, metadata={"item": None})
    proven_best: Bool | None = field(default=None, metadata={"item": Item(bool, only_if=searches_network)})
    value: Float | None = field(default=None, metadata={"item": Item(float, only_if=lambda c: c.objective)})

    @classmethod
    def _of(cls, values: dict[str, Any]) -> Self:
        """As unpickling does, since a frozen class's constructor takes a noticeable part of a small solve."""
        made = object.__new__(cls)
        vars(made).update(values)
        return made


def items_of(owner: Any) -> dict[str, Item]:
    return {each.name: each.metadata["item"] for each in fields(owner) if each.metadata.get("item")}


PER_ITEM = items_of(Fields)
KEYS = {name: name.lstrip("_") for name in PER_ITEM}  # in the core's output and in files
SHARED = [each.name for each in fields(Fields) if not each.metadata]
