"""A pickle names the private module of each class, so the names from earlier releases stay importable."""

import sys

MOVED = {
    "_channel": "_channels.channel",
    "_errors": "_util.errors",
    "_extras": "_util.extras",
    "_layout": "_channels.layout",
    "_power": "_radio.power",
    "_scenario.drop": "_scenario.scenario",
    "_scenario.estimation": "_radio.estimation",
    "_solution": "_exact.solution",
    "_solve": "_exact.solve",
    "_statistics": "_radio.statistics",
}


def keep_old_names() -> None:
    """Call it once the package has imported the modules."""
    for old, new in MOVED.items():
        sys.modules[f"{__package__}.{old}"] = sys.modules[f"{__package__}.{new}"]
