"""The name by which released products know a `SimulationGrid`."""

from pricing.products.grid import SimulationGrid as Market

__all__ = ["Market"]
