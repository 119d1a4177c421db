"""A study, checked: its points, methods and drops."""

import dataclasses
import itertools
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._exact.local_samples import FEWEST_LOCAL_SAMPLES
from .._options import OPTIONS
from .._radio.power import PowerModel, prices
from .._radio.receivers import layout_of
from .._scenario import Scenario
from .._util.checks import whole_number
from .._util.errors import FewSamplesWarning
from .._util.spelling import spelling
from .._util.warn import warn_caller
from .._version import __version__
from .keys import GRID_KEYS, POINT_KEYS, POWER_MODEL_KEYS, SCENARIO_KEYS, known_keys
from .measurement import DELIVERY_METRICS, METRICS, USER_COLUMNS
from .methods import Method, check_methods
from .pilots import ASSIGNED, PILOT_KEYS, ScenarioWithPilots

DEFAULT_METHODS = ("conventional", "plan", "exact")
DEFAULT_DROPS = 100
MOST_POINTS = 10**6
MOST_ROWS = 10**8
# A description leaves out any other value that is at its default, so that earlier releases can read it.
FIRST_MODEL_KEYS = ("p_max", "eta_max", "p_fixed", "p_circuit")
LATER_POINT_DEFAULTS = {
    name: getattr(ScenarioWithPilots, name)
    for name in ("ap_placement", "ap_height", "wrap_around", "shadowing_distance", "pilots")
}


@dataclasses.dataclass(frozen=True)
class Recipe:
    """What all drops of a study share, and each task carries to its worker."""

    methods: tuple[Method, ...]
    seed: int
    library_version: str = __version__

    @property
    def plans(self) -> bool:
        return any(method.precoder == "plan" for method in self.methods)

    def measures_delivery(self, scenario: Scenario) -> bool:
        """Zero forcing for everyone on the true channel delivers its targets, and needs no such columns."""
        return isinstance(scenario, ScenarioWithPilots) or any(
            method.precoder in ("sinr", "rate")
            or not method.has_targets
            or method.options.get("on_infeasible") == "exclude"
            for method in self.methods
        )


@dataclasses.dataclass(frozen=True)
class Study:
    """A checked grid of scenarios, and what to do with each drop of them."""

    parameters: tuple[str, ...]
    points: tuple[tuple[Any, ...], ...]  # each point's values of the parameters
    scenarios: tuple[Scenario, ...]  # one for each point
    power_models: tuple[PowerModel, ...]  # likewise
    drops: int
    recipe: Recipe

    @property
    def labels(self) -> list[str]:
        return [method.label for method in self.recipe.methods]

    @property
    def metrics(self) -> tuple[str, ...]:
        """The numeric columns of its rows."""
        left_out = () if self.recipe.measures_delivery(self.scenarios[0]) else DELIVERY_METRICS
        if all(method.options.get("minimize") != "network" for method in self.recipe.methods):
            left_out += ("proven_best",)
        if not any(method.maximises for method in self.recipe.methods):
            left_out += ("value",)
        return tuple(name for name in METRICS if name not in left_out)

    @property
    def columns(self) -> tuple[str, ...]:
        """Those between a row's status and its message."""
        return (*self.metrics, *(name for mean, name in USER_COLUMNS.items() if mean in self.metrics))

    def description(self) -> dict[str, Any]:
        """The study as JSON data with its defaults spelt out, equal for any two spellings of one study."""
        keys = POINT_KEYS if isinstance(self.scenarios[0], ScenarioWithPilots) else SCENARIO_KEYS
        fixed = {name: getattr(self.scenarios[0], name) for name in keys if name not in self.parameters}
        model = {
            name: value
            for name, value in dataclasses.asdict(self.power_models[0]).items()
            if name not in self.parameters
            and (name in FIRST_MODEL_KEYS or value != getattr(PowerModel, name))
        }
        description = {
            "seed": self.recipe.seed,
            "drops": self.drops,
            "methods": {method.label: method.description() for method in self.recipe.methods},
            "grid": {"parameters": self.parameters, "points": self.points},
            "scenario": {
                name: value
                for name, value in fixed.items()
                if (name, value) not in LATER_POINT_DEFAULTS.items()
            },
            "power_model": model,
        }
        return dict(json.loads(json.dumps(description)))

    def defaults(self) -> dict[str, Any]:
        """What a description means where it lacks an option that came after the first release."""
        methods = {method.label: method.entry.defaults for method in self.recipe.methods}
        return {
            "methods": methods,
            "scenario": LATER_POINT_DEFAULTS,
            "power_model": dataclasses.asdict(PowerModel()),
        }


def define_study(
    grid: Any = None,
    scenario: Any = None,
    methods: Any = DEFAULT_METHODS,
    drops: Any = DEFAULT_DROPS,
    seed: Any = 0,
    power_model: Any = None,
) -> Study:
    """Check the arguments of `sweep`, so that a mistake shows before any work is done."""
    fixed = _arguments(scenario, Scenario, POINT_KEYS, "scenario")
    if isinstance(power_model, PowerModel):  # only its fields are used, so a subclass may need a warning
        OPTIONS["power_model"].checked(power_model, "power_model")
    hardware = _arguments(power_model, PowerModel, POWER_MODEL_KEYS, "power_model")
    methods, seed = check_methods(methods), whole_number(seed, "seed", minimum=0)
    drops = whole_number(drops, "drops")
    parameters, given = _expand(grid)
    if len(given) * drops * len(methods) > MOST_ROWS:
        raise ValueError(f"a study has at most {MOST_ROWS:,} rows; ask for fewer drops or split the grid")
    named = {*fixed, *parameters}
    for name in ("num_pilots", "pilots"):
        if name in named and "pilot_power" not in named:
            raise ValueError(f"{name} needs a pilot_power, without which the channel is known exactly")
    kind = ScenarioWithPilots if "pilot_power" in named else Scenario
    scenarios: dict[tuple[Any, ...], Scenario] = {}
    models = []
    for values in given:
        swept = dict(zip(parameters, values, strict=True))
        try:
            each = kind(**fixed | _among(swept, POINT_KEYS))
            model = PowerModel(**hardware | _among(swept, POWER_MODEL_KEYS))
            prices(model, np.full(each.num_aps, each.antennas_per_ap, np.int64))
            for method in methods:
                _check_sizes(method, each)
        except ValueError as error:
            raise ValueError(f"{error}{_where(parameters, values)}") from None
        point = tuple(getattr(each if name in POINT_KEYS else model, name) for name in parameters)
        if point in scenarios:
            raise ValueError(f"the grid has the same point twice{_where(parameters, values)}")
        scenarios[point] = each
        models.append(model)
    recipe = Recipe(methods, seed)
    _warn_of_few_samples(recipe, min(each.num_subcarriers for each in scenarios.values()))
    return Study(parameters, tuple(scenarios), tuple(scenarios.values()), tuple(models), drops, recipe)


def _check_sizes(method: Method, scenario: Scenario) -> None:
    users = scenario.num_users
    if receivers := method.receivers:
        try:
            with spelling({"antennas": "antennas_per_user"}, "{}={}".format):
                users = layout_of(receivers, scenario.num_subcarriers, users).users
        except ValueError as error:
            raise ValueError(f"method {method.label!r}: {error}") from None
    clusters = method.options.get("clusters")
    if clusters == ASSIGNED and (not isinstance(scenario, ScenarioWithPilots) or users != scenario.num_users):
        raise ValueError(
            f"method {method.label!r}: assigned clusters follow the pilots, so they need a pilot_power "
            "and users of one antenna"
        )
    if isinstance(clusters, list) and list(np.shape(clusters)) != [users, scenario.num_aps]:
        raise ValueError(
            f"method {method.label!r}: clusters has shape {np.shape(clusters)}, not (K, L) = "
            f"{(users, scenario.num_aps)}"
        )
    for name in ("user_weights", "sinr_floor", "target_rate"):
        if (count := np.size(method.options.get(name, 1))) not in (1, users):
            raise ValueError(f"method {method.label!r}: {name} has {count} values for {users} users")


def _warn_of_few_samples(recipe: Recipe, subcarriers: int) -> None:
    """Once for the study, in place of the solver's warning on every drop."""
    is_local = any(
        method.options.get("processing") == "local" and method.precoder != "baseline"
        for method in recipe.methods
    )
    if is_local and subcarriers < FEWEST_LOCAL_SAMPLES:
        warn_caller(
            f"local processing learns from only {subcarriers} subcarriers; with fewer than "
            f"{FEWEST_LOCAL_SAMPLES}, users may fall well short of their targets (see shortfall_db)",
            FewSamplesWarning,
        )


def _among(values: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name in keys}


def _arguments(given: Any, kind: type, keys: tuple[str, ...], place: str) -> dict[str, Any]:
    if isinstance(given, kind):
        return {name: getattr(given, name) for name in keys if hasattr(given, name)}
    arguments = {} if given is None else known_keys(given, keys, place)
    return {name: value for name, value in arguments.items() if value is not None or name not in PILOT_KEYS}


def _expand(grid: Any) -> tuple[tuple[str, ...], list[tuple[Any, ...]]]:
    """The grid's parameters, and their values at every point."""
    parts = [known_keys(part, GRID_KEYS, "grid") for part in _listed({} if grid is None else grid, "grid")]
    parameters = tuple(parts[0])
    points: list[tuple[Any, ...]] = []
    for part in parts:
        if set(part) != set(parameters):
            raise ValueError(f"all grids need the same keys, but have {list(parameters)} and {list(part)}")
        axes = [_listed(part[name], f"the grid's {name}") for name in parameters]
        if len(points) + math.prod(map(len, axes)) > MOST_POINTS:
            raise ValueError(f"the grid has more than {MOST_POINTS:,} points")
        points += itertools.product(*axes)
    return parameters, points


def _listed(values: Any, name: str) -> list[Any]:
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        return [values]
    listed = list(itertools.islice(values, MOST_POINTS + 1))
    if not listed:
        raise ValueError(f"{name} is an empty list")
    return listed


def _where(parameters: tuple[str, ...], values: tuple[Any, ...]) -> str:
    place = ", ".join(f"{name}={value!r}" for name, value in zip(parameters, values, strict=True))
    return place and f" (at {place})"
