"""The table of taps that several commands print."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from fdsic_hw.cli.output import show_table

if TYPE_CHECKING:
    from fdsic_drivers.interfaces import Codes
    from fdsic_drivers.layout import BoardLayout


def show_taps(layout: "BoardLayout", codes: "Codes", dead_taps: Collection[int] = ()) -> None:
    rows = [
        (
            tap,
            f"{delay_ns:g}",
            f"{a * layout.attenuator.step_db:.2f}",
            f"{p * layout.phase_shifter.step_deg:.1f}",
            f"[{a}, {p}]" + " dead" * (tap in dead_taps),
        )
        for tap, (delay_ns, (a, p)) in enumerate(zip(layout.delays_ns, codes, strict=True))
    ]
    show_table(("Tap", "Delay, ns", "Attenuation, dB", "Phase lag, deg", "Code"), rows)
