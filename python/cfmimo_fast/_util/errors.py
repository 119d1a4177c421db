"""The exceptions and warnings that users catch."""

from collections.abc import Iterable, Mapping

import numpy as np

from .spelling import advice


class InfeasibleError(ValueError):
    """No precoder meets every target: the users cannot be separated, or the targets or limits forbid it.

    Attributes:
        backoff_db: Where lower targets would help, a fall of all of them that does. Otherwise None.
        users: The users that the message names.
        proved: False if it rests on a local search, as for the rates of `solve_rate`.
        rate_factor: From `solve_rate`, a factor on all target rates at which the same call meets them,
            though it can rarely be flagged as not converged. Otherwise None.

    Examples:
        >>> try:
        ...     cf.solve([[1, 1j, 0], [0, 0, 0]], 10, 0.01)
        ... except cf.InfeasibleError as error:
        ...     print(error.users)
        [1]
    """

    proved = True
    rate_factor: float | None = None

    def __init__(self, message: str, backoff_db: float | None = None, users: Iterable[int] = ()) -> None:
        super().__init__(message)
        self.backoff_db = backoff_db
        self.users = list(users)
        self._finding = message  # the message without any advice


def infeasible(finding: str, *remedies: str, users: Iterable[int]) -> InfeasibleError:
    """An error that says what was found, and then each remedy that is not empty."""
    error = InfeasibleError("; ".join(filter(None, (finding, *remedies))), users=users)
    error._finding = finding
    return error


def advise_exclusion(before: str = "") -> str:
    return advice(before + "{} serves those who can be served", "on_infeasible", "exclude")


def backoff_error(finding: str, backoff_db: float, aims: str = "targets") -> InfeasibleError:
    shown = np.ceil(100 * backoff_db) / 100  # up, so that the number in the message suffices too
    return InfeasibleError(f"{finding}: all {aims} must drop by about {shown:g} dB", backoff_db)


def unproved(error: InfeasibleError, rate_factor: float | None = None) -> InfeasibleError:
    error.proved, error.rate_factor = False, rate_factor
    return error


def out_of_memory(task: str, part_bytes: Mapping[str, int]) -> MemoryError:
    """An error that names the largest part of what a task keeps in memory."""
    part = max(part_bytes, key=part_bytes.__getitem__)
    return MemoryError(
        f"{task} needs more memory than is available; the largest part is {part}, "
        f"at {part_bytes[part] / 1e9:.3g} GB"
    )


class ConvergenceWarning(RuntimeWarning):
    """A result could not be certified to the tolerance, and has ``converged=False``."""


class PowerLimitWarning(RuntimeWarning):
    """On this channel a plan or a rule asks for more than the power limit that it was made for."""


class FewSamplesWarning(UserWarning):
    """Local processing, or a calibration, has too few samples to learn from."""
