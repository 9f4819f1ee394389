"""Scenario files: their keys, how they are read, and what is wrong with a bad one."""

from sionna_ris_bf.scenario.reading import load_scenario, shipped_scenarios
from sionna_ris_bf.scenario.schema import Scenario

__all__ = ["Scenario", "load_scenario", "shipped_scenarios"]
