"""The flags of ``cfmimo solve`` that say how to read FILE, and the reading."""

import argparse
import re
from dataclasses import replace
from typing import Any

import numpy as np

from .._channels.arranging import fit
from .._channels.axes import AXES, PRESETS
from .._channels.channel import Channel, known_counts
from .._channels.layout import Layout, parse_layout
from .._files.array_file import MAX_BYTES, ArrayFile, open_arrays
from .._files.channels import Key, channel_data, channel_key, read_channel
from .._options import RECEIVER_OPTIONS, offered_in, receivers_among
from .._radio.receivers import ReceiverLayout, Receivers, layout_of
from .._util.arrays import Floats
from .._util.checks import real_array
from .._util.spelling import spelt
from .file_values import FileAxes, is_vector
from .link_axes import typed_link_axes
from .options import MAXIMIZE_ONLY, POWER_MODEL, numbers

TARGETS = ("snr_db", "target_snr", "sinr_db", "target_sinr", "target_rate")
NOISE = ("noise_power", "noise_dbm")
PER_LINK = ("error_covariance", "clusters")
SOLVER_ARRAYS = tuple(name for name, option in offered_in("solve").items() if option.kind is np.ndarray)


def add_channel_flags(group: Any) -> None:
    group.add_argument(
        "--key",
        metavar="NAME",
        help="the array, such as H, raw.channel or run/csi, or its real and imaginary parts, such as "
        "H_r,H_i (default: the only one that fits)",
    )
    group.add_argument(
        "--true-channel",
        metavar="NAME",
        help="an array like the key's, with the channel that each estimate met; the estimates are then "
        "calibrated on these pairs, which also give the error covariance",
    )
    group.add_argument(
        "--layout",
        help=f"a preset ({', '.join(PRESETS)}), or a name for each axis ({', '.join(AXES)} for length one), "
        'such as "user _ ap antenna _ subcarrier" (default: "subcarrier user antenna")',
    )
    group.add_argument(
        "--link-axes",
        metavar="AXES",
        help='of the error covariance, such as "antenna antenna user ap batch"; variances and clusters have '
        "the same without the antennas (default: from the layout and the shape)",
    )
    group.add_argument("--conjugate", action="store_true", help="the simulator writes h^H w, not H w")
    group.add_argument(
        "--index",
        type=_pick,
        action="append",
        default=[],
        metavar="AXIS=I",
        help="take positions, from 0, on the user, subcarrier, batch, time or rx_antenna axis: "
        "time=0, user=0,3, subcarrier=0:64:2 or rx_antenna=all; may be repeated",
    )
    group.add_argument(
        "--max-bytes",
        type=float,
        default=MAX_BYTES,
        metavar="N",
        help="largest array to read (default: 4 GiB)",
    )


def numbers_or_name(text: str) -> Floats | str:
    try:
        return numbers(text)
    except argparse.ArgumentTypeError:
        if re.fullmatch(r"/?[^\W\d][\w./{}()]*", text):
            return text
        raise


def _pick(text: str) -> tuple[str, Any]:
    axis, _, positions = (part.strip() for part in text.partition("="))
    try:
        if positions.lower() == "all":
            return axis, "all"
        if ":" in positions:
            return axis, slice(*(int(part) if part.strip() else None for part in positions.split(":", 2)))
        return axis, [int(part) for part in positions.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not an axis and positions, such as time=0, user=0,3, subcarrier=0:64 or "
            "rx_antenna=all"
        ) from None


def read_file(arguments: argparse.Namespace) -> tuple[Key, Channel, ReceiverLayout | None]:
    """Read the channel and any receivers, and put its values in the place of each variable's name."""
    index = dict(arguments.index)
    if len(index) < len(arguments.index):
        raise ValueError("--index names the same axis twice")
    layout = parse_layout(arguments.layout, arguments.conjugate, index)
    with open_arrays(arguments.file, arguments.max_bytes) as file:
        asked = _read_receivers(arguments, file)
        if asked and "rx_antenna" in layout.axes:  # receivers use all their antennas
            layout = replace(layout, index={"rx_antenna": slice(None), **layout.index})
        key = _key(file, layout, arguments.key)
        channel = read_channel(file, key, layout)
        if arguments.true_channel is not None:
            if (true_key := _key(file, layout, arguments.true_channel)) == key:
                raise ValueError(f"{spelt('true_channel')} names the estimates themselves; see --key")
            arguments.true_channel = read_channel(file, true_key, layout)
        fitted = fit(channel_data(file, key), layout, matlab=file.is_matlab)[0]
        axes = layout.axes or fitted.layout.axes
        link_axes = () if arguments.link_axes is None else typed_link_axes(arguments.link_axes)
        subcarriers, rows = channel.shape[-3:-1]
        receivers = layout_of(asked, subcarriers, rows, channel.antennas_per_user) if asked else None
        file_axes = FileAxes(
            fitted, channel.shape, file.is_matlab, axes, link_axes, receivers, channel.antennas_per_user
        )
        _read_variables(arguments, file, channel, file_axes)
    return key, channel, receivers


def _read_receivers(arguments: argparse.Namespace, file: ArrayFile) -> Receivers | None:
    given = {option: getattr(arguments, option) for option in RECEIVER_OPTIONS}
    for option, name in given.items():
        if isinstance(name, str):
            values = real_array(file.numbers(name), f"{file.path}: {name}")
            given[option] = values.squeeze() if is_vector(values) else values
    return receivers_among(given, arguments.maximize if arguments.target_rate is None else "rate")


def _key(file: ArrayFile, layout: Layout, text: str | None) -> Key:
    if text and "," in text and text not in file.nested(text):  # a real and an imaginary part
        return channel_key(file, layout, tuple(name.strip() for name in text.split(",")))
    return channel_key(file, layout, text)


def _read_variables(arguments: argparse.Namespace, file: ArrayFile, channel: Channel, axes: FileAxes) -> None:
    # The APs' sizes come first among these, and decide how a value for each link is read.
    for option in (*SOLVER_ARRAYS, *POWER_MODEL, *TARGETS, *NOISE):
        if not isinstance(name := getattr(arguments, option), str):
            continue
        values, place = file.numbers(name), f"{file.path}: {name}"
        if option != "error_covariance":
            values = real_array(values, place)
        if option in (*TARGETS, *MAXIMIZE_ONLY):
            values = axes.for_receivers(axes.per_user(values))
        elif option in NOISE:
            values = axes.noise(values, place)
        elif option == "served":
            values = axes.for_receivers(axes.schedule(values, place))
        elif option in PER_LINK:
            counts = known_counts(channel, arguments.antennas_per_ap)
            values = axes.per_link(values, place, counts, is_error=option == "error_covariance")
            if option == "clusters":
                values = axes.for_receivers(values, -2)
        elif file.is_matlab and is_vector(values):
            values = values.squeeze()
        setattr(arguments, option, values)
