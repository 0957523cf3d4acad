"""Values in a bench file that are allowed, but are probably not what was meant."""

from collections.abc import Iterator

from fdsic_common.warnings import Notice
from fdsic_drivers.parts import Part
from fdsic_hw.bench import drivers
from fdsic_hw.bench.model import Bench


def doubts_about(bench: Bench) -> Iterator[Notice]:
    yield from unlikely_values(bench)
    yield from filter(None, (band_doubt(bench, part) for part in parts_with_bands(bench)))


def unlikely_values(bench: Bench) -> Iterator[Notice]:
    radio, layout = bench.radio, bench.layout
    if radio.center_hz < bench.bandwidth_hz / 2:
        yield Notice(
            "unlikely_value",
            f"radio.center_hz is {radio.center_hz / 1e6:g} MHz, so a band of "
            f"{bench.bandwidth_hz / 1e6:g} MHz reaches below 0 Hz. "
            f'Did you mean "{radio.center_hz / 1e6:g} GHz"?',
        )
    if (gain_db := max(layout.tap_gains_db, default=0)) > 0:
        yield Notice(
            "unlikely_value",
            f"board.tap_gain_db is {gain_db:+g} dB, which is probably a loss. "
            f"Did you mean {-gain_db:g}?",
        )
    spread_ns = max(layout.delays_ns, default=0) - min(layout.delays_ns, default=0)
    prefix_ns = 1e9 * bench.waveform.cp_length / radio.sample_rate_hz
    if radio.driver not in drivers.ANALYSERS and spread_ns > prefix_ns > 0:
        yield Notice(
            "unlikely_value",
            f"board.delays_ns span {spread_ns:g} ns, which outlasts the cyclic prefix of "
            f"{prefix_ns:.0f} ns. Give them in nanoseconds, or raise waveform.cp_length.",
        )


def parts_with_bands(bench: Bench) -> list[Part]:
    """Return each of the board's parts that states a band, once."""
    parts = (control.part for kind in bench.layout.kinds for control in kind.controls)
    return [*{(part.name, part.band_hz): part for part in parts if part.band_hz}.values()]


def band_text(part: Part) -> str:
    assert part.band_hz is not None
    low_hz, high_hz = part.band_hz
    return f"{part.name or 'a part'} is made for {low_hz / 1e6:g} to {high_hz / 1e6:g} MHz"


def band_doubt(bench: Bench, part: Part) -> Notice | None:
    assert part.band_hz is not None
    (low_hz, high_hz), half_hz = part.band_hz, bench.bandwidth_hz / 2
    if low_hz + half_hz <= bench.radio.center_hz <= high_hz - half_hz:
        return None
    cure = "Move center_hz if the null is shallow."
    if not part.is_analog:
        cure = (
            "Its steps will be uneven: move center_hz, or measure them all with "
            "`fdsic calibrate --full`."
        )
    return Notice("part_band", f"{band_text(part)}, and this bench is outside that band. {cure}")
