"""The meter's model of a board of taps: it aligns each reading, and learns from it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from fdsic_calibration.estimation.calibration import Calibration, FilterBank
from fdsic_calibration.estimation.kalman import BoardFilter, Observation
from fdsic_calibration.estimation.priors import CAUTIOUS_PARTS, PART_PRIORS
from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.metering.reading import ROUND_OFF, Reading, Reference, crosstalk_share
from fdsic_calibration.sounding.sounder import Sounding
from fdsic_common.arrays import Complex, Real, mean_power
from fdsic_common.wording import BARE_CHANNEL, PARKED_BOARD
from fdsic_drivers.interfaces import Code, Codes
from fdsic_drivers.layout import with_taps
from fdsic_drivers.taps import TapTable

SURPRISING_MISFIT = 14.0  # healthy simulated boards stay under 8, and a death gives over 20
"""A capture whose error has this many times the expected power may show a tap that has died."""
_DOUBTFUL_MISFIT = 2.0  # a filter with the right prior averages 1
_MANY_TAPS = 10  # a bank's time grows as the cube of the taps
# The out-of-subspace residual resolves sample offsets. Its variance is set far above the noise,
# at these shares of the noise's power and of the capture's, so that it only counts against an
# offset that is grossly wrong, and then by this many nats.
_OUTSIDE_NOISE, _OUTSIDE_SIGNAL, _OUTSIDE_COST = 50, 0.01, 100
_OUTSIDE_AGEING = 1.2  # the room moves on, so an old view's variance grows so at each capture
_SMALL_LEAKS = 0.2  # a guess that is wrong by half of these moves the reference by under 1 dB
_STREAM_SLIP_COST = 30.0  # nats: more than a jump of a null costs, less than a loud one's
_LEAST_NUDGE = 0.2  # of the tap's weight: clear of its parts' errors
_NUDGE_OFFSETS = np.outer([1.05, 1.5, 3, 30], np.exp(2j * np.pi * np.arange(8) / 8)).ravel()


class Estimator:
    """A bank of filters, which the meter's readings keep up to date from now on.

    Args:
        calibration: One with no observations yet takes in this session's. A stored one stays.
        readings: Those so far, aligned already. The first is of the parked board.

    Attributes:
        measured_leaks: What the parked taps take from the channel, if that has been measured.
        is_in_doubt: The parked board has changed, and no roll call has shown that the room did it.
    """

    def __init__(
        self, meter: Meter, calibration: Calibration, bank: FilterBank, readings: Sequence[Reading]
    ) -> None:
        self.meter, self.basis = meter, calibration.basis
        self.calibration, self._bank = calibration, bank
        self._is_recording, self._follows_room = not calibration.observations, False
        # A dead tap may be stuck wide open, and a modulator's null offset looks like the channel.
        tables = calibration.guess.tables.values()
        self._knows_leaks = not (calibration.dead_taps or any(t.is_additive for t in tables))
        # The part of the channel outside the basis, as the least noisy capture showed it.
        self._outside: Complex = np.zeros(self.basis.freq_hz.size, complex)
        self._outside_variance = np.inf
        self._surprises: list[bool] = []
        self.measured_leaks: Complex | None = None
        self.is_in_doubt = False
        self._has_judged_parts, self._surveyed = False, len(readings)
        self._ramps: Complex | float = 1.0
        self._slip = 0
        meter.use(self, readings)
        self._ramps = meter.ramps
        # Nor can the leak of a tap with no phase shifter be told from the channel.
        fixed = [tap for tap, table in self.filter.taps.items() if table.is_real]
        self._knows_leaks &= self._leak_share(fixed) < _SMALL_LEAKS

    @property
    def filter(self) -> BoardFilter:
        return self._bank.best

    @property
    def bare(self) -> Complex:
        """The channel with no tap contributing, at each frequency."""
        return self.basis.expand(self.filter.channel) + self._outside

    @property
    def tables(self) -> tuple[TapTable, ...]:
        """Each tap's table, with weight 1 at its reference code. A dead tap's is nominal."""
        known = self.filter
        return tuple(
            (known.table(tap) if tap in known.taps else kind.nominal).relative_to(kind.reference)
            for tap, kind in enumerate(self.meter.layout.kinds)
        )

    @property
    def leaks_matter(self) -> bool:
        """Whether the parked taps leak so much that the model's guess at it will not do."""
        return self._knows_leaks and self._leak_share(self.filter.taps) > _SMALL_LEAKS

    @property
    def tap_sizes(self) -> dict[int, float]:
        """Each live tap's rms response by the survey, which a later fault cannot have spoilt."""
        responses = self.filter.space.guess.responses_by_tap
        return {tap: float(np.linalg.norm(response)) for tap, response in responses.items()}

    @property
    def tap_responses(self) -> Complex:
        """What each tap takes away at its reference code: (n_freq, taps), zero if it is dead."""
        kinds = self.meter.layout.kinds
        columns = np.zeros((self.basis.freq_hz.size, len(kinds)), complex)
        for tap in self.filter.taps:
            columns[:, tap] = self.basis.expand(self.filter.contribution(tap, kinds[tap].reference))
        return columns

    def start_over(self, calibration: Calibration, bank: FilterBank) -> None:
        """Go on with other filters of the same board, and add nothing more to the calibration."""
        self.calibration, self._bank, self._is_recording = calibration, bank, False

    def refit(self, every_prior: bool = False) -> None:
        """Go over this session's captures again, about the present estimate.

        If they then fit badly, a noisier radio is tried too.

        Args:
            every_prior: Run a bank under every prior on the parts, and go on with the likeliest.
                That is done once. Among many taps it waits for a sign that the present one errs.
        """
        if not self._is_recording:
            return
        about = self.filter
        is_early = len(self.calibration.observations) <= self._surveyed
        if about.fits_well and (is_early or self._has_judged_parts or len(about.taps) > _MANY_TAPS):
            best = self.calibration.refiltered(about, [about.part_prior]).best
        else:
            every_prior &= not self._has_judged_parts
            priors = PART_PRIORS if every_prior else [about.part_prior]
            best = self.calibration.replay(about, priors).best
            self._has_judged_parts |= every_prior
        self._bank = FilterBank([best])
        if best.recent_misfit > _DOUBTFUL_MISFIT:
            noisier = replace(self.calibration, noise=self.calibration.noise.worse())
            bank = noisier.refiltered(about, [best.part_prior])
            if bank.best.negative_log_likelihood < best.negative_log_likelihood:
                self.calibration, self._bank = noisier, bank

    def contradictions(self) -> list[bool]:
        """Say of each reading whether even the roughest parts would not explain it."""
        if not (self._is_recording and any(self._surprises)):
            return self._surprises
        lenient = self.calibration.start([CAUTIOUS_PARTS.loaded_as(self.filter.part_prior)]).best
        seen = self.calibration.observations
        return [lenient.observe(each).misfit > SURPRISING_MISFIT for each in seen]

    def judge_priors(self) -> None:
        """Refit under every prior on the parts, and the likeliest model of the radio's noise."""
        self.calibration = self.calibration.with_likeliest_noise(self.filter)
        self._bank = self.calibration.replay(self.filter)

    def follow_room(self) -> None:
        """From now on, give depths against the bare channel as it is, not as it began."""
        best = self.filter
        if self._is_recording:  # a tune bears a cautious guess at the radio, and tracking does not
            self.calibration = self.calibration.with_likeliest_noise(best)
            best = self.calibration.replay(best, [best.part_prior]).best
        self._follows_room, self._is_recording, self._bank = True, False, FilterBank([best])

    def equalised(self, reading: Reading) -> Reading:
        raw, radio = reading.raw, self.basis.radio
        sounding = Sounding(raw.response / radio, raw.noise / np.abs(radio) ** 2)
        return replace(reading, sounding=sounding)

    def absorb(self, reading: Reading) -> Reading:
        basis, best, sounding = self.basis, self.filter, self.equalised(reading).sounding
        noise, responses = sounding.noise, np.atleast_2d(sounding.response * self._ramps)
        channel_power = float(np.sum(np.abs(best.channel) ** 2))
        values = basis.project(responses)
        outside = (responses - basis.expand(values)) / best.gain
        variance = _OUTSIDE_NOISE * noise.mean() + _OUTSIDE_SIGNAL * mean_power(responses[0])
        variance += ROUND_OFF * channel_power
        self._slip *= not reading.gain_changed  # a chain that is fitted afresh has no slip
        rows = Observation(reading.codes, values, basis.project_noise(noise), reading.gain_changed)
        innovation = self._bank.observe(rows, self._slip_costs(outside, variance))
        is_surprise = innovation.misfit > SURPRISING_MISFIT
        self._surprises.append(is_surprise)
        self.is_in_doubt |= is_surprise and reading.codes == self.meter.layout.parked
        row, turn = innovation.row, innovation.turn
        self._slip = row - len(responses) // 2
        if self._is_recording:
            seen = (*self.calibration.observations, replace(rows, values=turn * values[row]))
            self.calibration = replace(self.calibration, observations=seen)
        self._outside_variance *= _OUTSIDE_AGEING
        if variance <= self._outside_variance:
            self._outside, self._outside_variance = turn * outside[row], variance
        # The filter's gain has a size too, but a radio's holds far better than that estimate.
        response = turn * responses[row] * abs(best.gain) / best.gain
        within = np.sum(np.abs(values[row]) ** 2 - rows.noise)
        return replace(
            reading,
            sounding=Sounding(response, noise),
            subspace_power=float(max(within, np.linalg.norm(rows.noise))),
            innovation=innovation.power / channel_power,
            misfit=innovation.misfit,
        )

    def reference(self, parked: Reading) -> Reference:
        """Return the bare channel where every tap's leak is known, and else the parked board."""
        best = self.filter
        left, is_bare = best.residual(parked.codes), self._knows_leaks and not self.is_in_doubt
        leaks = (best.channel - left) * is_bare
        if self._follows_room:
            power = float(np.sum(np.abs(left + leaks) ** 2)) + mean_power(self._outside)
        else:  # the parked board's reading, with small leaks put back, holds even if the model errs
            noise, measured = parked.sounding.noise.mean(), self.measured_leaks
            leaks = self.basis.expand(leaks) if measured is None else measured * is_bare
            power = max(mean_power(parked.response + leaks) - noise, noise / left.size)
        name = BARE_CHANNEL if is_bare else PARKED_BOARD
        return Reference(name, power, crosstalk_share(parked.raw), is_absolute=True)

    def nudge(self, codes: Codes, share: float) -> Codes:
        """Move the one tap that makes that change, and least more. Failing that, the largest."""
        amplitude, options = share * self.meter.parked.power**0.5, []
        for tap, size in self.tap_sizes.items():
            change, code = nudged_code(self.filter.taps[tap], codes[tap], amplitude / size)
            rank = (0, size * change) if size * change >= amplitude else (1, -size * change)
            options.append((rank, tap, code))
        _, tap, code = min(options)
        return with_taps(codes, {tap: code})

    def _leak_share(self, taps: Iterable[int]) -> float:
        """Return the rms leak of these taps, parked, over the parked board's amplitude."""
        parked = self.meter.parked
        leaks = [self.filter.contribution(tap, parked.codes[tap]) for tap in taps]
        return float(np.linalg.norm(leaks) / parked.power**0.5)

    def _slip_costs(self, outside: Complex, variance: float) -> Real:
        """Return a cost for each slip: what no tap can reach should be as it was before."""
        overlaps = outside @ self._outside.conj() / self._outside.size
        shared = overlaps.real if self.calibration.noise.coherent else np.abs(overlaps)
        mismatch = np.mean(np.abs(outside) ** 2, axis=1) - 2 * shared
        both = variance + min(self._outside_variance, variance)
        costs = _OUTSIDE_COST * (mismatch - mismatch.min()) / both
        if self.meter.sounder.abilities.own_signal:
            return np.asarray(costs)
        # A stream keeps its lag, and in a moving room a wrong slip would pass for the drift.
        # While tracking none is allowed: a real one is a surprise, and the chain is fitted afresh.
        cost, kept = (np.inf, 0) if self.meter.is_live else (_STREAM_SLIP_COST, self._slip)
        return np.where(np.arange(costs.size) - costs.size // 2 == kept, 0.0, cost)


def nudged_code(table: TapTable, code: Code, wanted: float) -> tuple[float, Code]:
    """Return the least change of weight that is enough, or else the largest, and its code."""
    weight = table.weight(*code)
    needed = max(wanted, _LEAST_NUDGE * abs(weight))
    offered = table.near(weight + needed * _NUDGE_OFFSETS, 2)
    changes = np.abs(table.weight(*offered) - weight).ravel()
    enough = changes >= needed
    at = np.where(enough, changes, np.inf).argmin() if enough.any() else changes.argmax()
    return float(changes[at]), tuple(int(states.flat[at]) for states in offered)
