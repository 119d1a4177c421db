"""The methods that a study compares: each a labelled precoder with checked options."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, get_args

from .._baselines.directions import Scheme
from .._exact.receiver_inputs import check_for_receivers
from .._options import OPTIONS, read_settings, receivers_among
from .._radio.receivers import Receivers
from .._util.checks import choice
from .._util.spelling import spelling
from .keys import METHOD_KEYS, known_keys, known_name, nearest_name
from .own_method import name_of
from .pilots import checked_clusters
from .precoders import OBJECTIVES, OWN, OWN_PRECODER, PRECODERS, Precoder


@dataclass(frozen=True)
class Method:
    """A precoder and its options, under the label that rows and curves carry."""

    label: str
    precoder: str
    options: dict[str, Any] = field(default_factory=dict)  # keyword arguments of its solver

    @property
    def maximises(self) -> bool:
        return self.precoder in OBJECTIVES

    @property
    def entry(self) -> Precoder:
        return OWN_PRECODER if self.precoder == OWN else PRECODERS[self.precoder]

    @property
    def has_targets(self) -> bool:
        return not self.maximises and self.precoder not in ("baseline", OWN)

    def description(self) -> dict[str, Any]:
        """As JSON data, in which a function has only its name."""
        named = {"function": name_of(self.options["function"])} if self.precoder == OWN else {}
        return {"precoder": self.precoder, **self.options, **named}

    @property
    def has_gains(self) -> bool:
        """A gain compares powers at the scenario's targets."""
        return self.has_targets and "target_rate" not in self.options

    @property
    def receivers(self) -> Receivers | None:
        return receivers_among(self.options, self.precoder)


def check_methods(methods: Any) -> tuple[Method, ...]:
    """From precoder names and functions, or from a mapping of labels to options or functions."""
    if isinstance(methods, str) or callable(methods):
        methods = [methods]
    if isinstance(methods, Iterable) and not isinstance(methods, Mapping):
        listed = list(methods)
        for each in listed:
            _refuse_scheme(each)
        names = [
            name_of(each) if callable(each) else known_name(each, PRECODERS, "precoder", "methods")
            for each in listed
        ]
        if len(set(names)) < len(names):
            raise ValueError(
                f"methods names a precoder twice: {names}; a mapping gives each a label of its own"
            )
        methods = {name: each if callable(each) else {} for name, each in zip(names, listed, strict=True)}
    if not isinstance(methods, Mapping) or not methods:
        raise ValueError(f"methods must name at least one of {', '.join(PRECODERS)}, not be {methods!r}")
    return tuple(_method(label, options) for label, options in methods.items())


def _method(label: Any, given: Any) -> Method:
    if not isinstance(label, str) or not label.strip() or not label.isprintable():
        raise ValueError(f"a method's label must be one line of text, not {label!r}")
    place = f"method {label!r}"
    options = known_keys({"precoder": given} if callable(given) else given, METHOD_KEYS, place)
    if "precoder" not in options and label not in PRECODERS:
        _refuse_scheme(label)
        meant = nearest_name(label, PRECODERS, likeness=0.6)
        hint = f"; or did you mean {meant!r}?" if meant else ""
        raise ValueError(f"{place} needs the key 'precoder': one of {', '.join(PRECODERS)}{hint}")
    asked = options.pop("precoder", label)
    _refuse_scheme(asked)
    precoder = OWN if callable(asked) else known_name(asked, PRECODERS, "precoder", place)
    entry = OWN_PRECODER if callable(asked) else PRECODERS[precoder]
    try:
        checked = entry.defaults | ({"function": asked} if callable(asked) else {})
        for name, value in sorted(options.items()):
            if not entry.takes(name):
                *first, last = (other for other, each in PRECODERS.items() if each.takes(name))
                others = f"{', '.join(first)} and {last}" if first else last
                raise ValueError(f"the {precoder} precoder takes no {name}; that is for {others}")
            if value is not None:
                option = entry.extras.get(name) or OPTIONS[name]
                checked[name] = (checked_clusters if name == "clusters" else option.checked)(value, name)
        # The check of an infinite total_power_limit gives None.
        checked = {name: value for name, value in checked.items() if value is not None}
        if "on_infeasible" in checked:  # a row has a status in place of an error
            choice(checked["on_infeasible"], "on_infeasible", ("exclude",))
        settings = read_settings(checked)
        entry.check(checked)
        if receivers_among(checked, precoder):
            with spelling({"objective": "precoder"}, '{}="{}"'.format):
                check_for_receivers(settings, precoder)
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None
    return Method(label, precoder, checked)


def _refuse_scheme(name: Any) -> None:
    if isinstance(name, str) and name.lower() in get_args(Scheme):
        raise ValueError(
            f'{name} is a method with precoder="baseline", scheme="{name.lower()}" and a power limit'
        )
