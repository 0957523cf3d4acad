"""The physics that a simulated radio, board and instruments share."""

import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fdsic_common.arrays import (
    Complex,
    Real,
    complex_normal,
    db_to_amplitude,
    delay_responses,
    mean_power,
    to_db,
)
from fdsic_common.errors import InputError
from fdsic_drivers.amplifier import PAPER_AMPLIFIER, Amplifier
from fdsic_drivers.interfaces import Code, Codes
from fdsic_drivers.layout import BoardLayout
from fdsic_sim.board import Circuit, Combiner, Miswiring, build_circuit
from fdsic_sim.channels import Channel, office_channel, paper_channel
from fdsic_sim.front_end import Receiver, Transmission, modulate
from fdsic_sim.settings import SimSettings, amplitude_of
from fdsic_sim.taps import MeasuredParts, build_tap
from fdsic_sim.troubles import CaptureTroubles, Echoes

Reference = Literal["bare channel", "parked board", "start codes"]


@dataclass(frozen=True)
class OperatingPoint:
    """The settings at which the PA gives `tx_power_dbm`, and the band that counts."""

    center_hz: float
    sample_rate_hz: float
    bandwidth_hz: float
    tx_gain_db: float
    rms: float


@dataclass(frozen=True)
class Measured:
    """Real measurements that replace parts of the model. `taps` has one entry a tap, or none."""

    channel: Channel | None = None
    taps: Sequence[MeasuredParts] = ()


class World:
    """A room, a board and a radio's front end, on a clock of their own.

    Each capture takes its own length and `capture_gap_s` of that clock, and `wait` adds pauses.
    Only tests and benchmarks may read the truth from it. Emulators may call it from any thread.
    """

    def __init__(
        self,
        layout: BoardLayout,
        point: OperatingPoint,
        sim: SimSettings,
        amplifier: Amplifier = PAPER_AMPLIFIER,
        measured: Measured | None = None,
    ) -> None:
        measured = measured or Measured()
        room, self._motion, radio, self._noise, latches = (
            np.random.default_rng([sim.seed, stream]) for stream in range(5)
        )
        self.layout, self.point, self.sim = layout, point, sim
        self._miswiring = Miswiring(layout, sim, latches)
        self.channel = measured.channel or _model_channel(sim, point, room)
        parts = measured.taps or [MeasuredParts()] * len(layout.delays_ns)
        self.taps = [build_tap(layout, index, sim, one) for index, one in enumerate(parts)]
        self.circuit: Circuit | None = None
        """What a `controls` board has in place of taps."""
        if not self.taps:
            self.circuit = build_circuit(
                layout, sim, point.center_hz, point.bandwidth_hz, self.channel
            )
        self.receiver = Receiver(sim, radio)
        self.codes: Codes = tuple((0,) * len(kind.controls) for kind in layout.kinds)
        """What the parts' registers hold. They power up at zero, which for a tap is its loudest."""
        self.captures = 0
        self.time_s = 0.0
        self.far_end: Complex | None = None
        """A repeating signal from another radio, as it arrives at the RX port, in sqrt(mW)."""
        self.peak_input_dbm = -np.inf
        """The most that the RX port has had to stand."""
        self._leakage = db_to_amplitude(sim.radio_leakage_db) * np.exp(2j * np.pi * radio.random())
        self.combiner = Combiner(layout, self.taps, sim)
        self._echoes = Echoes(sim, point.center_hz, self.channel.response(self._band_hz))
        self._troubles = CaptureTroubles(sim)
        self._amplifier = amplifier
        self._transmission: Transmission | None = None
        self.transmitting = False
        self._lock = threading.RLock()

    @property
    def fault(self) -> str | None:
        """The staged fault, once its time has come."""
        return self.sim.fault if self.captures >= self.sim.fault_at_capture else None

    @property
    def dead_taps(self) -> tuple[int, ...]:
        """The taps that have died by now."""
        return self.sim.dead_taps if self.captures >= self.sim.dead_at_capture else ()

    def apply(self, codes: Sequence[Code]) -> None:
        with self._lock:
            if self.fault == "dead_board":
                return
            self.codes = self._miswiring.latched(self.layout.checked(codes), self.codes)
            self._note_peak()

    def transmit(self, waveform: Complex | None, tx_gain_db: float = 0) -> None:
        """Repeat a waveform of full scale 1, or with None fall silent."""
        with self._lock:
            self.transmitting = waveform is not None
            if waveform is not None:
                scale = db_to_amplitude(tx_gain_db - self.point.tx_gain_db) / self.point.rms
                self._load(modulate(waveform, self.sim) * scale)
                self._note_peak()

    def receive(self, samples: int, rx_gain_db: float, start: int | None = None) -> Complex:
        """Capture from `start` samples into the waveform, or from where `timing` has it."""
        with self._lock:
            late = self._troubles.late_samples(self.captures)
            self.advance()
            rate_hz, dropped = self.point.sample_rate_hz, self._troubles.dropped(samples)
            count, tick = samples + dropped.stop - dropped.start, round(self.time_s * rate_hz)
            signal = np.zeros(count, complex)
            if sent := self._on_air():
                period = sent.drive.size
                if start is None:
                    start = int(self._noise.integers(period)) if self.sim.timing == "free" else 0
                start = (start + late) % period
                tick += (start - tick) % period
                signal = self._periods(sent, -(-(start + count) // period))[start : start + count]
            if self.far_end is not None:
                signal += np.resize(np.roll(self.far_end, -(start or 0)), count)
            signal = self._troubles.impair(signal * (self.fault != "no_signal"), tick, rate_hz)
            self.wait(count / rate_hz)
            tap_noise_mw = self.combiner.noise_mw_per_hz * rate_hz
            signal = np.delete(signal, dropped)
            return self.receiver.digitise(signal, rx_gain_db, tap_noise_mw, self.fault)

    def advance(self) -> None:
        """Count a capture, and let the gap before it pass."""
        with self._lock:
            if self.captures == self.sim.jump_at_capture:
                self.channel.add_reflection(self._motion, self.sim.jump_db)
            self.channel.drift(self._motion, self.sim.drift_deg)
            self.captures += 1
            self.wait(self.sim.capture_gap_s)

    def wait(self, seconds: float) -> None:
        """Let time pass, in which echoes move, carriers part and the board warms up."""
        with self._lock:
            self.time_s += seconds
            self._echoes.wander(seconds)

    def input_spectrum(self) -> tuple[Real, Real]:
        """Return offsets from the carrier, and the power in mW that each has at the RX port."""
        with self._lock:
            freq_hz, amplitudes = np.zeros(1), np.zeros(1)
            if sent := self._on_air():
                freq_hz, amplitudes = (
                    sent.freq_hz.copy(),
                    self._rx_spectrum(sent)[0] / sent.drive.size,
                )
            if spur := amplitude_of(self.sim.spur_dbm):
                freq_hz, amplitudes = (
                    np.append(freq_hz, self.sim.spur_hz),
                    np.append(amplitudes, spur),
                )
            return freq_hz, np.abs(amplitudes) ** 2

    def bare_response(self, freq_hz: Real) -> Complex:
        """Return the channel with no tap contributing. The radio's own leakage is part of it.

        A `controls` board cannot be taken out, so it stands at its start codes.
        """
        if self.circuit:
            return self.response(freq_hz, self.layout.parked)
        return np.asarray(self._room(freq_hz) + self._leakage)

    def response(self, freq_hz: Real, codes: Sequence[Code] | None = None) -> Complex:
        """Return what the board leaves of the channel, at these codes or the present ones."""
        with self._lock:
            tap_gain = self._transmission.tap_gain if self._transmission else 1.0
            taken = tap_gain * self._board_response(freq_hz, self.codes if codes is None else codes)
            return np.asarray(self._room(freq_hz) + self._leakage - taken)

    def cancellation_db(
        self, codes: Sequence[Code] | None = None, reference: Reference = "bare channel"
    ) -> float:
        """Return the true depth against the reference that a result names, at this moment."""
        band_hz, parked = self._band_hz, self.layout.parked
        is_bare = reference == "bare channel"
        before = self.bare_response(band_hz) if is_bare else self.response(band_hz, parked)
        return to_db(mean_power(before)) + self.total_isolation_db(codes)

    def total_isolation_db(self, codes: Sequence[Code] | None = None) -> float:
        """Return the true loss from PA output to RX input across the occupied band.

        What the taps distort stays in the residual, and counts. Their noise does not.
        """
        freq_hz = self._band_hz
        left = mean_power(self.response(freq_hz, codes))
        if (sent := self._transmission) and sent.tap_distortion is not None:
            in_band = np.abs(sent.freq_hz) <= freq_hz[-1]
            share = mean_power(sent.tap_distortion[in_band]) / mean_power(sent.sent[in_band])
            left += share * mean_power(
                self._board_response(freq_hz, self.codes if codes is None else codes)
            )
        return -to_db(left)

    @property
    def _band_hz(self) -> Real:
        return np.linspace(-0.5, 0.5, 401) * self.point.bandwidth_hz

    @property
    def _warm_up(self) -> float:
        return float(-np.expm1(-self.time_s / self.sim.warm_up_s))

    def _room(self, freq_hz: Real) -> Complex:
        return self.channel.response(freq_hz) + self._echoes.response(freq_hz, self.time_s)

    def _board_response(self, freq_hz: Real, codes: Sequence[Code]) -> Complex:
        """Return what the board takes away from the room's response."""
        states, dead = self._miswiring.states(codes, self.captures), self.dead_taps
        held = [self.layout.parked[n] if n in dead else state for n, state in enumerate(states)]
        if not self.circuit:
            return self.combiner.response(held, freq_hz, dead, self._warm_up)
        room = self._room(freq_hz)
        return room - self.circuit.response(held, freq_hz, room)

    def _load(self, drive: Complex) -> None:
        last, rate_hz = self._transmission, self.point.sample_rate_hz
        if not (last and last.sample_rate_hz == rate_hz and np.array_equal(last.drive, drive)):
            self._transmission = Transmission(drive, rate_hz, self._amplifier, self.sim)

    def _on_air(self) -> Transmission | None:
        if not (self.transmitting and self._transmission):
            return None
        self._load(self._transmission.drive)  # an emulator may have changed the sample rate
        return self._transmission

    def _rx_spectrum(self, sent: Transmission) -> tuple[Complex, Complex]:
        """Return one period's spectrum at the RX port, and the response that TX noise sees."""
        residual = self.response(sent.freq_hz)
        spectrum = sent.sent * (residual - self._leakage)
        if sent.tap_distortion is not None:
            spectrum -= sent.tap_distortion * self._board_response(sent.freq_hz, self.codes)
        droop = db_to_amplitude(-self.sim.pa_droop_db * self._warm_up)
        # The radio's own leakage never passes the PA, so it carries no distortion.
        return droop * spectrum + self._leakage * sent.linear, residual

    def _periods(self, sent: Transmission, count: int) -> Complex:
        """Return `count` repeats behind the receiver's filter, each with its own TX noise."""
        spectrum, residual = self._rx_spectrum(sent)
        # What a carrier offset moves past the Nyquist frequency is filtered out, and cannot alias.
        passed = np.abs(sent.freq_hz + self.sim.carrier_offset_hz) <= sent.sample_rate_hz / 2
        filters = self.receiver.response(spectrum.size) * passed
        spectra = complex_normal(self._noise, (count, spectrum.size))
        spectra *= np.sqrt(sent.noise_mw * spectrum.size) * residual * filters
        spectra += spectrum * filters
        if offset := self.sim.clock_offset_ppm * 1e-6:
            times_s = self.time_s + np.arange(count) * spectrum.size / sent.sample_rate_hz
            spectra *= delay_responses(sent.freq_hz, offset * times_s).T
        return np.fft.ifft(spectra).ravel()

    def _note_peak(self) -> None:
        if sent := self._on_air():
            peak_mw = np.abs(np.fft.ifft(self._rx_spectrum(sent)[0])).max() ** 2
            self.peak_input_dbm = max(self.peak_input_dbm, to_db(peak_mw))


def _model_channel(sim: SimSettings, point: OperatingPoint, rng: np.random.Generator) -> Channel:
    if sim.channel == "office":
        return office_channel(rng, sim.isolation_db)
    if sim.channel == "paper":
        return paper_channel(rng, point.sample_rate_hz, sim.isolation_db)
    raise InputError(f'the channel {sim.channel!r} is neither "office" nor "paper"')


class Clock:
    """Lets at least as much of the World's time pass as of the user's."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._real_s, self._world_s = time.monotonic(), world.time_s

    def catch_up(self) -> float:
        """Return the World's time, once it includes the pause since the last call."""
        world, real_s = self._world, time.monotonic()
        world.wait(max(real_s - self._real_s - (world.time_s - self._world_s), 0))
        self._real_s, self._world_s = real_s, world.time_s
        return world.time_s
