"""The public names that open a bench, and so are jobs. A lazy stub cannot reach out for them."""

from fdsic_hw.jobs.link import LinkResult, run_link
from fdsic_hw.jobs.measure_amplifier import measure_amplifier

__all__ = ["LinkResult", "measure_amplifier", "run_link"]
