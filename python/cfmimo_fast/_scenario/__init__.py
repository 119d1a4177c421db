"""Random deployments and their channels."""

from .scenario import Drop, Scenario

__all__ = ["Drop", "Scenario"]
