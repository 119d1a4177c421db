"""From the arguments of users with receivers to values for each row of the channel.

Each is checked before it is repeated, so that a message quotes the shape and the index that the caller gave.
``links`` is always the channel's (..., Q, K).
"""

from typing import Any

from .._util.arrays import Booleans, Floats
from .._util.checks import real_array
from .._util.spelling import spelt
from .grid import RECEIVER, ROW, Spoilt, booleans, noise_of_items, schedule
from .receivers import ReceiverLayout


def served_for_rows(served: Any, links: tuple[int, ...], layout: ReceiverLayout) -> Booleans | None:
    """As `schedule`, from a mask for each user."""
    if served is None:
        return None
    given, of_users = booleans(served, "served"), (*links[:-1], layout.users)
    refuse_mask_of_rows(given, "served", -1, f"{of_users[-1:]} or {of_users[-2:]}", layout)
    mask = schedule(given, of_users, RECEIVER)
    return mask if mask is None or mask.shape[-1:] in ((), (1,)) else layout.for_rows(mask)


def refuse_mask_of_rows(mask: Booleans, name: str, axis: int, expected: str, layout: ReceiverLayout) -> None:
    """A user's antennas are served together, though noise and errors may be given for each."""
    if mask.ndim >= -axis and mask.shape[axis] == layout.antennas.sum() != layout.users:
        raise ValueError(
            f"{spelt(name)} has shape {mask.shape}, but it is for each of the {layout.users} users, "
            f"not for each receive antenna: it must be {expected}"
        )


def noise_for_rows(
    noise_power: Any, links: tuple[int, ...], served: Booleans | None, layout: ReceiverLayout
) -> tuple[Floats, Spoilt]:
    """As `noise_of_items`, from noise for each user or each row. ``served`` is for each row."""
    given, rows = real_array(noise_power, "noise_power"), links[-1]
    # A column of K may have been meant for the rows, and their check warns of that.
    if rows != layout.users and (given.shape[-1:] == (rows,) or given.shape[-2:] == (rows, 1)):
        return noise_of_items(given, links, served, ROW)
    if served is not None and served.shape[-1:] == (rows,):
        served = layout.for_users(served)
    noise, spoilt = noise_of_items(given, (*links[:-1], layout.users), served, RECEIVER)
    return noise if noise.shape[-1:] in ((), (1,)) else layout.for_rows(noise), spoilt
