"""The rules for a whole bench: its radio or network analyser, together with its board."""

from functools import partial

import numpy as np

from fdsic_calibration.procedures.survey import with_taps
from fdsic_common.arrays import Complex, mean_power, to_db
from fdsic_drivers.interfaces import Code, Codes
from fdsic_drivers.taps import FreeControl, TapKind
from fdsic_hw.bench.loading import BenchSource, load_bench
from fdsic_hw.bench.rig import Rig, connect_bench
from fdsic_hw.conformance.verdict import Verdict, require


def check_sounder(bench: BenchSource = None) -> list[str]:
    """Check a bench's radio or network analyser together with its board, within its limits."""
    checked = load_bench(bench)
    verdict = Verdict("the sounder")
    with verdict.judging("connects, starts and stops"), connect_bench(checked) as rig:
        rig.sounder.start()
        verdict.apply(
            {
                "covers the occupied band": partial(_covers_the_band, rig),
                "gives a response and its noise": partial(_gives_a_sounding, rig),
                "repeats a measurement": partial(_repeats, rig),
                "sees each tap as soon as it is set": partial(_sees_each_tap, rig),
            }
        )
    return verdict.result()


def _covers_the_band(rig: Rig) -> None:
    freq_hz, width_hz = rig.sounder.freq_hz, rig.bench.bandwidth_hz
    require((np.diff(freq_hz) > 0).all(), "its frequencies do not rise")
    require(
        np.allclose([freq_hz[0], freq_hz[-1]], [-width_hz / 2, width_hz / 2], rtol=0.25),
        f"its offsets run from {freq_hz[0]:g} to {freq_hz[-1]:g} Hz in a band of {width_hz:g} Hz",
    )


def _gives_a_sounding(rig: Rig) -> None:
    before = rig.sounder.captures
    sounding, shape = rig.sounder.measure(), rig.sounder.freq_hz.shape
    require(rig.sounder.captures > before, "it does not count its captures")
    require(sounding.response.shape == sounding.noise.shape == shape, "their lengths differ")
    require(np.isfinite(sounding.response).all(), "the response has NaN or infinity")
    require((sounding.noise >= 0).all(), "the noise is not a variance")
    require(sounding.has_signal and not sounding.clipped, "it has no signal, or it clips")


def _sound(rig: Rig, codes: Codes) -> Complex:
    rig.board.apply(codes)
    response = rig.sounder.measure().response
    # Free timing leaves the phase slope of a raw sounding open, but not its magnitude.
    return np.abs(response) if rig.sounder.slip_s else response


def _repeats(rig: Rig) -> None:
    first, second = (_sound(rig, rig.bench.layout.parked) for _ in range(2))
    change_db = to_db(mean_power(second - first) / mean_power(first))
    require(change_db < -15, f"two soundings of one state differ by {change_db:.0f} dB")


def _sees_each_tap(rig: Rig) -> None:
    layout = rig.bench.layout
    noun = "control" if layout.is_controls else "tap"
    for tap, kind in enumerate(layout.kinds):
        states = [layout.parked, *(with_taps(layout.parked, {tap: c}) for c in _far_codes(kind))]
        # Each state is sounded twice. If the first lags behind the board, the second shows it.
        pairs = np.array([[_sound(rig, codes) for _ in range(2)] for codes in states])
        rig.board.apply(layout.parked)
        require(
            mean_power(pairs[1:, 0] - pairs[0, 1]) > 4 * mean_power(pairs[:, 0] - pairs[:, 1]),
            f"{noun} {tap} changes nothing, or does so late",
        )


def _far_codes(kind: TapKind) -> list[Code]:
    """Return a tap at full gain, both ways round if it can turn, or a control at its ends."""
    if isinstance(kind, FreeControl):
        codes: list[Code] = [(0,), (kind.actuator.levels - 1,)]
    else:
        codes = [kind.reference, kind.rounded(-1)]
    return [code for code in codes if code != kind.parked]
