"""The methods that a study compares: each a labelled precoder with checked options."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from .._exact.receiver_inputs import check_for_receivers
from .._options import OPTIONS, read_settings, receivers_among
from .._radio.receivers import Receivers
from .._util.checks import choice
from .._util.spelling import spelling
from .keys import METHOD_KEYS, known_keys, known_name, nearest_name
from .precoders import OBJECTIVES, PRECODERS


@dataclass(frozen=True)
class Method:
    """A precoder and its options, under the label that rows and curves carry."""

    label: str
    precoder: str
    options: dict[str, Any] = field(default_factory=dict)  # keyword arguments of its solver

    @property
    def maximises(self) -> bool:
        """Then it does not read the scenario's targets."""
        return self.precoder in OBJECTIVES

    @property
    def has_gains(self) -> bool:
        """A gain compares powers at the scenario's targets."""
        return not self.maximises and "target_rate" not in self.options

    @property
    def receivers(self) -> Receivers | None:
        return receivers_among(self.options, self.precoder)


def check_methods(methods: Any) -> tuple[Method, ...]:
    """From precoder names, or from a mapping of labels to options."""
    if isinstance(methods, str):
        methods = [methods]
    if isinstance(methods, Iterable) and not isinstance(methods, Mapping):
        names = [known_name(name, PRECODERS, "precoder", "methods") for name in methods]
        if len(set(names)) < len(names):
            raise ValueError(f"methods names a precoder twice: {names}")
        methods = {name: {} for name in names}
    if not isinstance(methods, Mapping) or not methods:
        raise ValueError(f"methods must name at least one of {', '.join(PRECODERS)}, not be {methods!r}")
    return tuple(_method(label, options) for label, options in methods.items())


def _method(label: Any, given: Any) -> Method:
    if not isinstance(label, str) or not label.strip() or not label.isprintable():
        raise ValueError(f"a method's label must be one line of text, not {label!r}")
    place = f"method {label!r}"
    options = known_keys(given, METHOD_KEYS, place)
    if "precoder" not in options and label not in PRECODERS:
        meant = nearest_name(label, PRECODERS, likeness=0.6)
        hint = f"; or did you mean {meant!r}?" if meant else ""
        raise ValueError(f"{place} needs the key 'precoder': one of {', '.join(PRECODERS)}{hint}")
    precoder = known_name(options.pop("precoder", label), PRECODERS, "precoder", place)
    entry = PRECODERS[precoder]
    try:
        checked = entry.defaults
        for name, value in sorted(options.items()):
            if not entry.takes(name):
                *first, last = (other for other, each in PRECODERS.items() if each.takes(name))
                others = f"{', '.join(first)} and {last}" if first else last
                raise ValueError(f"the {precoder} precoder takes no {name}; that is for {others}")
            if value is not None:
                checked[name] = (entry.extras.get(name) or OPTIONS[name]).checked(value, name)
        if "on_infeasible" in checked:  # a row has a status in place of an error
            choice(checked["on_infeasible"], "on_infeasible", ("exclude",))
        settings = read_settings(checked)
        entry.check(settings)
        if receivers_among(checked, precoder):
            with spelling({"objective": "precoder"}, '{}="{}"'.format):
                check_for_receivers(settings, precoder)
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None
    return Method(label, precoder, checked)
