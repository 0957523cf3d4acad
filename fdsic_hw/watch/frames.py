"""A status as the page shows it: words for its elements, and columns for its plots."""

import json
import math
from typing import Any

import numpy as np

from fdsic_calibration.sounding.timing import delay_profile, peak_delay_s
from fdsic_common.arrays import Complex, Real, db_to_amplitude, spectrum_db, to_db
from fdsic_common.wording import sentence
from fdsic_drivers.interfaces import Code
from fdsic_drivers.taps import TapKind
from fdsic_hw.bench.model import Bench
from fdsic_hw.jobs.watch.live_rig import LiveReading
from fdsic_hw.jobs.watch.panel import Status

_POINTS = 200  # of a trace: about one for every three pixels
_PROFILE_MARGINS = (2.5, 3.5)  # before the first tap and after the last, in units of 1/bandwidth
_SPANS_S = (15, 30, 60)
_LOW_HEADROOM_DB = 3.0
_SETTINGS = {"attenuation_db": "{:.2f} dB", "phase_deg": "{:.1f}°", "percent": "{:.0f} %"}
_ACTIVITIES = {"off": "Stopped", "unconfirmed": "", "saving": "Measuring for the run folder"}
_TRANSMITTER = {
    "stopping": "Stopping, not confirmed",
    "off": "Not transmitting",
    "unconfirmed": "May still transmit",
}
_OUTCOMES = {"done": "Saved", "failed": "Failed. Saved", "interrupted": "Interrupted. Saved"}


class Frames:
    """Makes the JSON of a status once for all pages, and keeps the axes steady between frames."""

    def __init__(self, bench: Bench) -> None:
        self._bench, self._layout = bench, bench.layout
        self._last: tuple[Status | None, str] = None, ""
        self._ranges: dict[str, tuple[float, float]] = {}

    def of(self, status: Status) -> str:
        if status is not self._last[0]:
            self._last = status, json.dumps(self._frame(status), separators=(",", ":"))
        return self._last[1]

    def _frame(self, status: Status) -> dict[str, Any]:
        """The page blanks each text and plot that a frame leaves out."""
        reading, activity = status.reading, status.activity
        cause, _, detail = status.problem.partition("\n")
        if reading and status.is_stopped and reading.codes != status.codes:
            reading = None  # a job's last try, which the board no longer holds
        measured = reading.codes if reading else status.codes
        flags = {"activity": activity, "held": bool(status.held), "stopped": status.is_stopped}
        frame: dict[str, Any] = {
            "flags": flags | {"locked": not status.takes_requests, "clipping": False},
            "texts": {
                "activity": _ACTIVITIES.get(activity, activity.capitalize()),
                "transmitter": _TRANSMITTER.get(activity, "Transmitting"),
                "problem": sentence(cause),
                "detail": detail,
                "run": f"{_OUTCOMES[status.outcome]} in {status.run_dir}" * bool(status.run_dir),
            },
            "warnings": [sentence(notice.message) for notice in status.warnings],
            "codes": measured if activity == "tuning" else status.codes,
            "settings": [*map(_settings, self._layout.kinds, measured)],
            "plots": {},
        }
        if reading is not None:
            frame["flags"]["clipping"] = reading.sounding.peak > db_to_amplitude(-_LOW_HEADROOM_DB)
            frame["texts"] |= self._figures(status, reading)
            frame["plots"]["history"] = self._history(status)
            frame["flags"]["detector"] = reading.freq_hz.size == 1
            if reading.freq_hz.size > 1:
                frame["plots"]["spectrum"] = self._spectrum(reading, status.held)
                frame["plots"]["profile"] = self._profile(reading, status.held)
        return frame

    def _figures(self, status: Status, reading: LiveReading) -> dict[str, str]:
        (tx_db, rx_db), peak = reading.gains, reading.sounding.peak  # zero with no ADC to see
        name, figure = "Cancellation", f"{reading.cancellation_db:z.1f}"
        bound = f"or more ({self._bench.lost_in}), " * reading.noise_limited
        note, total_db = f"{bound}against the {reading.against}", reading.total_isolation_db
        if status.activity not in ("tuning", "tracking") and reading.codes == self._layout.parked:
            name, figure = "Isolation gained", f"{reading.isolation_gained_db:+z.1f}"
            note = "since the start. Move the antennas to raise it, then tune."
        texts = {
            "figure-name": name + ", simulated" * self._bench.simulated,
            "figure": figure,
            "total": "" if total_db is None else f"{'≥ ' * bool(bound)}{total_db:.1f} dB",
            "figure-note": note,
            "reference": reading.against.capitalize(),
            "tx-gain": f"{tx_db:g} dB" if peak else f"{tx_db:g} dBm",
            "rx-gain": f"{rx_db:g} dB" if peak else "fixed",
            "headroom": f"{-to_db(peak**2):.0f} dB" if peak else "not known",
            "profile-note": self._profile_note(reading),
        }
        return {name: text.replace("-", "−") for name, text in texts.items()}

    def _spectrum(self, now: LiveReading, held: LiveReading | None) -> dict[str, Any]:
        amplitudes = {
            "now": now.sounding.response,
            "bare": now.reference,
            "noise": np.sqrt(now.sounding.noise),
        }
        if held is not None:
            amplitudes["held"] = held.sounding.response
        levels_db = {
            name: spectrum_db(np.sqrt(_binned(np.abs(values) ** 2)))
            for name, values in amplitudes.items()
        }
        freq_mhz = _binned(now.freq_hz) / 1e6
        lowest_db = min(float(np.median(levels)) for levels in levels_db.values()) - 5
        highest_db = max(levels.max() for levels in levels_db.values()) + 2
        y_range = self._steady("spectrum", lowest_db, highest_db, 10)
        return _plot(freq_mhz, levels_db, (freq_mhz[0], freq_mhz[-1]), y_range)

    def _history(self, status: Status) -> dict[str, Any]:
        time_s, cancellation_db, gained_db = np.array(status.history).T
        time_s -= time_s[-1]
        span_s = next((span for span in _SPANS_S if span > -time_s[0]), _SPANS_S[-1])
        seen = time_s >= -span_s
        depths_db = {"now": cancellation_db[seen], "gained": gained_db[seen]}
        both_db = np.concatenate([*depths_db.values()])
        step_db = 10 if np.ptp(both_db) > 10 else 1
        y_range = self._steady("history", both_db.min() - 0.5, both_db.max() + 0.5, step_db)
        return _plot(time_s[seen], depths_db, (-span_s, 0), y_range)

    def _profile(self, now: LiveReading, held: LiveReading | None) -> dict[str, Any]:
        """A radio has a delay of its own, so each trace is moved by its reference's peak."""
        taps_s = np.array(self._layout.delays_ns or [0.0]) * 1e-9
        before_s, after_s = np.array(_PROFILE_MARGINS) / np.ptp(now.freq_hz)
        delay_s = np.linspace(taps_s.min() - before_s, taps_s.max() + after_s, _POINTS)
        peak_s = taps_s.min() if now.peak_delay_s is None else now.peak_delay_s

        def levels_db(reading: LiveReading, response: Complex) -> Real:
            late_s = peak_delay_s(reading.freq_hz, reading.reference) - peak_s
            power = np.interp(delay_s + late_s, *delay_profile(reading.freq_hz, response))
            return spectrum_db(np.sqrt(power))

        traces_db = {"bare": levels_db(now, now.reference)}
        for name, reading in (("now", now), ("held", held)):
            if reading and (reading.codes == self._layout.parked or not reading.has_free_timing):
                traces_db[name] = levels_db(reading, reading.sounding.response)
        peaks_db = [trace.max() for trace in traces_db.values()]
        y_range = self._steady("profile", min(peaks_db) - 30, max(peaks_db) + 2, 10)
        return _plot(delay_s * 1e9, traces_db, (delay_s[0] * 1e9, delay_s[-1] * 1e9), y_range)

    def _profile_note(self, reading: LiveReading) -> str:
        note = ""
        if not self._layout.delays_ns:
            note = "Delays count from the strongest path."
        elif reading.peak_delay_s is None:
            note = "Until a tune, the strongest path is drawn at the first tap."
        if reading.has_free_timing:
            note += " Free timing hides the residual's delay."
        return note.strip()

    def _steady(self, plot: str, low: float, high: float, step: float) -> tuple[float, float]:
        """Return a range in whole steps. It shrinks late, so that it does not flicker."""
        old_low, old_high = self._ranges.get(plot, (math.inf, -math.inf))
        if not low - 1.5 * step < old_low <= low:
            old_low = step * math.floor(low / step)
        if not high <= old_high < high + 1.5 * step:
            old_high = step * math.ceil(high / step)
        self._ranges[plot] = old_low, old_high
        return old_low, old_high


def _settings(kind: TapKind, code: Code) -> list[str]:
    described = kind.describe(code).items()
    return [_SETTINGS.get(name, "{:+.3f}").format(value) for name, value in described]


def _plot(
    x: Real, traces: dict[str, Real], x_range: tuple[float, float], y_range: tuple[float, float]
) -> dict[str, Any]:
    columns = {name: values.round(2).tolist() for name, values in traces.items()}
    return {"columns": {"x": x.round(5).tolist(), **columns}, "x": x_range, "y": y_range}


def _binned(values: Real) -> Real:
    edges = np.linspace(0, values.size, min(values.size, _POINTS) + 1).astype(int)
    return np.asarray(np.add.reduceat(values, edges[:-1]) / np.diff(edges))
