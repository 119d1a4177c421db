"""The derivatives of each item's optimum by a solver's arguments. This is plain NumPy."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._channels.intake import channel_array
from .._exact.gradients import Gradients, error_gradient, gradients_of
from .._exact.inputs import grid_shape
from .._exact.multipliers import Multipliers
from .._exact.sensitivity import Sensitivity, sensitivity_of
from .._exact.solution import BatchSolution, Solution
from .._radio.estimation_error import as_error_array, estimation_error, gradient_in_form
from .._radio.grid import along_batch, noise_of_items
from .._radio.limits import Limits
from .._radio.rows import noise_for_rows
from .._util.arrays import Floats, as_numeric

_TARGETS = ("target_snr", "target_sinr", "target_rate", "sinr_floor", "user_weights")
READ_AGAIN = ("channel", "noise_power", "error_covariance")
DIFFERENTIABLE = (*READ_AGAIN, *_TARGETS, *Limits._fields)


class Derivatives:
    """Of one call, whose checked arguments are given by name."""

    def __init__(self, solution: Solution | BatchSolution, arguments: dict[str, Any]) -> None:
        assert solution._problem is not None
        self._solution, self._arguments = solution, arguments
        self._multipliers = Multipliers(solution, solution._problem)

    def by(self, name: str) -> NDArray[Any]:
        """The batch's axes, and then axes that the argument's own broadcast to."""
        solution = self._solution
        if name == "channel":
            return self._gradients.channel
        if name == "noise_power":
            return self._by_noise()
        if name == "error_covariance":
            by_blocks = error_gradient(solution, self._gradients.noise)
            given = as_error_array(self._arguments[name])
            return gradient_in_form(
                by_blocks, given, solution._served_rows, solution.antennas_per_ap, solution._layout
            )
        if name == "user_weights" and solution.objective in ("sum_rate", "energy_efficiency"):
            by_weight: Floats = self._multipliers.value_by_weighted_rate() * np.asarray(solution.user_rates)
            return by_weight[..., None, :]
        found = getattr(self._sensitivity, "target" if name in _TARGETS else name)
        return np.zeros(np.shape(solution.gap)) if found is None else np.asarray(found)  # an infinite total

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        return sensitivity_of(self._multipliers)

    @cached_property
    def _gradients(self) -> Gradients:
        solution, given = self._solution, self._arguments
        array = channel_array(given["channel"])
        rows, served, layout = (
            np.asarray(array).reshape(grid_shape(array)),
            solution._served_rows,
            solution._layout,
        )
        error = None
        if layout is None:
            noise, _ = noise_of_items(given["noise_power"], served.shape, served)
        else:
            noise, _ = noise_for_rows(given["noise_power"], served.shape, served, layout)
            if (covariance := given.get("error_covariance")) is not None:
                error, _ = estimation_error(
                    as_error_array(covariance), rows, served, solution.antennas_per_ap, layout
                )
        return gradients_of(self._multipliers, rows, noise, error)

    def _by_noise(self) -> NDArray[Any]:
        given, by_rows = as_numeric(self._arguments["noise_power"], "noise_power"), self._gradients.noise
        if given.size == 1 or along_batch(given, by_rows.shape).ndim > given.ndim:  # one for each item
            return np.asarray(by_rows.sum(axis=(-2, -1)))
        layout = self._solution._layout
        return layout.for_users(by_rows) if layout and given.shape[-1] != by_rows.shape[-1] else by_rows
