"""Reconfigurable intelligent surfaces for Sionna: scene, channels, configuration, link.

The names in ``__all__`` are the whole public interface. They load on first use, so that
importing the package loads neither TensorFlow nor Mitsuba.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "Channels": "model.channels",
    "Cell": "model.cell",
    "Solution": "model.solution",
    "LinkResult": "model.link_result",
    "composite": "model.rates",
    "user_rates": "model.rates",
    "dbm_to_watts": "model.units",
    "InputError": "errors",
    "SetupError": "errors",
    "RisWarning": "notices",
    "load_channels": "files",
    "load_solution": "files",
    "RIS": "propagation.surface",
    "beam_pattern": "propagation.beam_pattern",
    "horn": "propagation.horns",
    "trace": "propagation.raytracing.tracing",
    "RicianModel": "propagation.statistical.rician",
    "TR38901Model": "propagation.statistical.tr38901",
    "Training": "estimation.training",
    "optimize": "solvers.api",
    "simulate_link": "link.api",
    "ber_curve": "link.api",
    "load_scenario": "scenario",
    "run": "studies.run.job",
    "sweep": "studies.sweep",
    "compare": "studies.compare",
    "coverage": "studies.coverage.job",
    "place": "studies.place.job",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("sionna-ris-bf")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
