"""Writes the folder ``written`` of the release that is installed. README.md says when to run it."""

import inspect
import json
import pickle
import re
import shutil
import tomllib

import numpy as np
from releases import RELEASES, flags, members, parameters, printed, sionna_block

import cfmimo_fast as cf
from cfmimo_fast._cli import matlab

(RELEASE,) = (release for release in RELEASES if release.version == cf.__version__)
WRITTEN, programs = RELEASE.written, RELEASE.programs
# The classes that only the library makes are left out.
MADE_BY_USERS = ("PowerModel", "Scenario", "KroneckerStatistics", "CovarianceStatistics", "InfeasibleError")


def interface(objects):
    signatures = {
        name: parameters(getattr(cf, name))
        for name in cf.__all__
        if name in MADE_BY_USERS or inspect.isfunction(getattr(cf, name))
    }
    own_members = {}
    for label, each in objects.items():
        kind = type(each)
        inherited = dir(np.ndarray if kind is cf.Channel else Exception)
        own_members[label] = [name for name in members(each) if name not in inherited]
        for name in own_members[label]:
            if inspect.ismethod(getattr(each, name)):
                signatures[f"{kind.__name__}.{name}"] = parameters(getattr(kind, name))
    for name in ("__init__", "call"):
        signatures[f"JointPrecoder.{name}"] = parameters(getattr(sionna_block(), name))
    return {
        "names": cf.__all__,
        "signatures": signatures,
        "members": own_members,
        "flags": {name: flags(name) for name in ("", "demo", "solve", "sweep", "reproduce", "info")},
        "matlab": ["command", "target", "objective", *matlab.NAMES],
        "variables": {name: RELEASE.variables(name) for name in programs.COMMANDS},
    }


def write_json(name, content):
    text = re.sub(r"\n {3,}(\]?)|\n {2}(\])", r"\1\2", json.dumps(content, indent=1))
    (WRITTEN / name).write_text(text + "\n")


def write_study(folder, study):
    """A study has three drops at each of two numbers of users."""
    folder.mkdir(parents=True)
    (folder / "study.toml").write_text(study)
    finished, stopped = folder / "finished", folder / "half_finished"
    printed("sweep", folder / "study.toml", "--out", finished, "--workers", 1)
    for name in (".lock", "summary.png"):
        (finished / name).unlink(missing_ok=True)
    shutil.copytree(finished, stopped, ignore=shutil.ignore_patterns("summary.csv"))
    # As a kill leaves it: drop 0 of both points, then a row and a half of the next drop.
    header, *rows = (finished / "rows.csv").read_text().splitlines(keepends=True)
    methods = len(tomllib.loads(study)["methods"])
    kept = [*rows[:methods], *rows[3 * methods : 4 * methods], rows[methods], rows[methods + 1][:30]]
    (stopped / "rows.csv").write_text("".join([header, *kept]))


def main():
    WRITTEN.mkdir()  # this fails where a release is pinned already
    host = np.random.default_rng(0).normal(size=(2, 3, 2, 4, 2)) @ [1, 1j]
    channels = {"H": host, "batch": host.reshape(2, 2, 2, 6), "targets": [2.0, 3.0]}
    np.savez(WRITTEN / "channel.npz", **channels, **programs.VARIABLES)
    np.savez_compressed(WRITTEN / "drawn.npz", **programs.drawn())
    figures = {
        f"{label}.{name}": value
        for label, make in programs.ALLOCATIONS.items()
        for name, value in programs.figures(make()).items()
    }
    np.savez_compressed(WRITTEN / "figures.npz", **figures)
    objects = programs.picklable()
    (WRITTEN / "objects.pickle").write_bytes(pickle.dumps(objects, protocol=4))
    for label in programs.RESULTS:
        for suffix in ("npz", "mat"):
            cf.save_solution(WRITTEN / f"{label}.{suffix}", objects[label])
    write_json("interface.json", interface(objects))
    write_json("summaries.json", {name: RELEASE.summary(name) for name in programs.COMMANDS})
    for name, study in programs.STUDIES.items():
        write_study(WRITTEN / "studies" / name, study)


if __name__ == "__main__":
    main()
