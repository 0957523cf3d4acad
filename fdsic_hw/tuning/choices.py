"""The codes that one tap offers a search, and finding those near a wanted weight."""

import numpy as np

from fdsic_calibration.tables import TapTable
from fdsic_drivers.arrays import Complex, Integers, Real


class TapChoices:
    """Looks weights up in polar form, so that no table of every (a, p) is ever built.

    The parts need not be monotonic, and their phase may run either way.

    Attributes:
        reach: The least and the most weight, and the rms rounding error as a share of a weight.
    """

    def __init__(self, table: TapTable) -> None:
        self.table = table
        self._by_size = np.argsort(np.abs(table.attenuator))
        self._sizes = np.abs(table.attenuator)[self._by_size]
        self._by_angle = np.argsort(np.angle(table.phase_shifter))
        self._angles = np.angle(table.phase_shifter)[self._by_angle]
        self._typical_gain = np.median(np.abs(table.phase_shifter))
        least, most = self._sizes[[0, -1]] * self._typical_gain
        steps = np.log(most / least) / self._sizes.size, 2 * np.pi / self._angles.size
        self.reach = (least, most, np.hypot(*steps) / np.sqrt(12))

    def near(self, targets: Complex, side: int) -> tuple[Integers, Integers]:
        """Return about side^2 codes around each target: a and p, shape (n_target, n_code)."""
        table = self.table
        rough = self._sizes_around(np.abs(targets) / self._typical_gain, 1)
        turned = targets[:, None] / table.attenuator[rough]
        phases = min(side, self._angles.size)
        first = np.searchsorted(self._angles, np.angle(turned)) - phases // 2
        p = self._by_angle[(first + np.arange(phases)) % self._angles.size]
        # Off the target's angle, the best size is that of its shadow on the phase state.
        shadows = (turned / table.phase_shifter[p]).real * np.abs(table.attenuator[rough])
        a = self._sizes_around(shadows, side * side // phases)
        return a.reshape(targets.size, -1), np.repeat(p, a.shape[-1], axis=1)

    def weigh(self, a: Integers, p: Integers) -> tuple[Complex, Real | float]:
        """Return the codes' weights, and the variance that the search should charge for each."""
        return self.table.weight(a, p), 0.0

    def delay_s(self, a: Integers, p: Integers) -> Complex | float:
        """Return the delay that these states add to the tap's own."""
        return 0.0

    def _sizes_around(self, sizes: Real, count: int) -> Integers:
        count = min(count, self._sizes.size)
        first = np.searchsorted(self._sizes, sizes) - count // 2
        first = np.minimum(np.maximum(first, 0), self._sizes.size - count)
        return np.asarray(self._by_size[first[..., None] + np.arange(count)])
