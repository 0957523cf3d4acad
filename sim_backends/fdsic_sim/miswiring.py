"""What goes wrong between the codes that are sent and the states that the parts take."""

from collections.abc import Sequence

import numpy as np

from fdsic_common.errors import InputError
from fdsic_drivers.interfaces import Code, Codes
from fdsic_drivers.layout import BoardLayout
from fdsic_sim.settings import SimSettings


class Miswiring:
    """A tap's first control is its attenuator or I, and its last the phase shifter or Q."""

    def __init__(self, layout: BoardLayout, sim: SimSettings, rng: np.random.Generator) -> None:
        self._sim, self._rng, self._parked = sim, rng, layout.parked
        self._levels = [[control.levels for control in kind.controls] for kind in layout.kinds]
        self._sent: Codes = layout.parked
        self._last_written = 0
        self._check()
        self._crossed = self._like_pair(layout) if sim.miswiring == "crossed_lines" else None

    def latched(self, sent: Codes, before: Codes) -> Codes:
        """Return what the registers hold after a write."""
        held = list(sent)
        if self._sim.miswiring == "shared_register":
            changed = [tap for tap, code in enumerate(sent) if code[0] != self._sent[tap][0]]
            self._sent, self._last_written = sent, max(changed, default=self._last_written)
            held = [(reset[0], *code[1:]) for reset, code in zip(self._parked, sent, strict=True)]
            held[self._last_written] = sent[self._last_written]
        if self._rng.random() < self._sim.missed_latch_rate:
            tap = self._rng.integers(len(held))
            held[tap] = before[tap]
        return tuple(held)

    def states(self, codes: Sequence[Code], captures: int) -> Codes:
        """Return the parts' states, given their registers and the number of captures so far."""
        sim, states = self._sim, [list(code) for code in codes]
        if self._crossed:
            one, other = (states[tap] for tap in self._crossed)
            one[-1], other[-1] = other[-1], one[-1]
        if sim.miswiring == "reversed_bits":
            for state, (levels, *_) in zip(states, self._levels, strict=True):
                word = f"{state[0]:0{(levels - 1).bit_length()}b}"
                state[0] = min(int(word[::-1], 2), levels - 1)
        if sim.stuck_bit:
            tap, control, bit = sim.stuck_bit
            states[tap][control] &= ~(1 << bit)
        if sim.stuck_tap and captures >= sim.dead_at_capture:
            tap, *code = sim.stuck_tap
            states[tap] = code or [0] * len(states[tap])
        return tuple(map(tuple, states))

    def _check(self) -> None:
        levels = dict(enumerate(self._levels))
        if self._sim.stuck_bit:
            tap, control, bit = self._sim.stuck_bit
            if control >= len(levels.get(tap, ())) or 1 << bit >= levels[tap][control]:
                raise InputError(
                    f"sim.stuck_bit: this board has no bit {bit} of control {control} on tap "
                    f"{tap}. Give [tap, control, bit], each counted from 0."
                )
        if self._sim.stuck_tap:
            tap, *code = self._sim.stuck_tap
            limits = levels.get(tap, [])
            fits = not code or (len(code) == len(limits) and np.less(code, limits).all())
            if not (limits and fits):
                raise InputError(
                    f"sim.stuck_tap: this board has no tap {tap} that can hold {code or 'code 0'}. "
                    "Give the tap, counted from 0, and after it one of its codes or nothing."
                )

    @staticmethod
    def _like_pair(layout: BoardLayout) -> tuple[int, int]:
        """Return the first two taps whose last controls are parts of one kind and size."""
        lines = [(type(k.controls[-1].part), k.controls[-1].levels) for k in layout.kinds]
        for tap, line in enumerate(lines):
            if line in lines[:tap]:
                return lines.index(line), tap
        raise InputError('sim.miswiring: "crossed_lines" needs two taps with like parts.')
