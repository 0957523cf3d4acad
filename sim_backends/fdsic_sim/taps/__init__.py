"""Taps as really built."""

from fdsic_sim.taps.building import MeasuredParts, build_tap
from fdsic_sim.taps.kinds import Tap

__all__ = ["MeasuredParts", "Tap", "build_tap"]
