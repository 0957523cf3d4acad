"""Fitting a PA's polynomial to its input and output.

The model is Hammerstein's, y = h * (x + psi_3 |x|^2 x + ...) + dc. The filter h takes up the
gain, the fractional delay and whatever lies between the PA and the samples, so that the
coefficients are the PA's alone.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fdsic_common.arrays import Complex, db_to_amplitude, db_to_power
from fdsic_common.errors import InputError
from fdsic_common.warnings import Notice, collecting, warn
from fdsic_drivers.amplifier import Amplifier
from fdsic_hw.digital.comparison import score_cancellers
from fdsic_hw.digital.methods import MAX_ORDER
from fdsic_hw.digital.samples import checked_samples
from fdsic_hw.digital.split import split_training
from fdsic_hw.digital.terms import Inputs, Term
from fdsic_hw.digital.training import NormalEquations, Training
from fdsic_hw.plot.plotted import Plotted

if TYPE_CHECKING:
    from fdsic_hw.plot.style import Plot

_TRAIN_SHARE = 0.8
_FILTER = Term(first=-16, last=16)
_RIDGE, _FIRST_RIDGE = 1e-9, 1e-2
_MOST_ROUNDS, _SETTLED = 200, 1e-5
_LEAST_GAIN_DB = 0.5
_POOR_NMSE_DB = -15.0


@dataclass(frozen=True, repr=False)
class AmplifierFit(Plotted):
    """A fitted PA, and how well it predicts the samples that it was not fitted on.

    Attributes:
        nmse_db: The model's error over the output's power.
        linear_nmse_db: The same for the filter alone.
        drive: Some input samples, at unit power for the operating point.
        output: The output samples on that scale, with the filter undone.
        simulated: Whether the samples came from the built-in simulator.
    """

    amplifier: Amplifier
    nmse_db: float
    linear_nmse_db: float
    drive: Complex
    output: Complex
    simulated: bool = False
    warnings: tuple[Notice, ...] = ()

    @property
    def table(self) -> dict[str, Any]:
        """The `[pa]` table of a bench file, with each coefficient as [real, imaginary]."""
        pairs = [[value.real, value.imag] for value in self.amplifier.coefficients]
        return {"input_dbm": self.amplifier.input_dbm, "coefficients": pairs}

    def toml(self) -> str:
        """Return that table as text."""
        rows = "".join(
            f"    [{value.real:.9g}, {value.imag:.9g}],  # psi_{2 * power + 1}\n"
            for power, value in enumerate(self.amplifier.coefficients, start=1)
        )
        mark = "# Simulated: no hardware was measured\n" * self.simulated
        return f"{mark}[pa]\ninput_dbm = {self.amplifier.input_dbm:g}\ncoefficients = [\n{rows}]\n"

    def plot(self) -> "Plot":
        """Return AM/AM, compression and AM/PM."""
        from fdsic_hw.digital.figures import amplifier_figure

        return amplifier_figure(self)

    def _headline(self) -> str:
        order = 2 * len(self.amplifier.coefficients) + 1
        return f"order {order}, NMSE {self.nmse_db:.1f} dB{', simulated' * self.simulated}"


def fit_amplifier(
    pa_input: ArrayLike,
    pa_output: ArrayLike,
    order: int = 5,
    input_dbm: float = 0.0,
    backed_off_db: float = 0.0,
) -> AmplifierFit:
    """Fit on the first 80 % of two recordings, which may differ in delay, scale and length.

    Args:
        order: The highest odd power.
        input_dbm: The PA's mean input power at the operating point. It only sets the scale of
            the coefficients, in which |x|^2 is in mW.
        backed_off_db: How far under the operating point the recordings were made.
    """
    check_settings(order, input_dbm)
    x, y = checked_samples(pa_input, "PA input"), checked_samples(pa_output, "PA output")
    training = split_training(x, y, _TRAIN_SHARE).with_inputs(limits=(np.inf, np.inf))
    terms = [replace(_FILTER, envelope=power) for power in range(0, order, 2)]
    equations = training.equations(terms)
    shape, solution = _alternating_least_squares(equations, len(terms))
    linear = equations.solve(np.arange(_FILTER.taps), _RIDGE)
    models = {
        "linear": training.canceller(terms[:1], linear),
        "fitted": training.canceller(terms, np.append(np.kron(shape, solution[:-1]), solution[-1])),
    }
    scores = score_cancellers(models, x, y, start=training.rx.size).scores
    nmse_db, linear_nmse_db = (-scores[name].cancellation_db for name in ("fitted", "linear"))
    recorded_mw = db_to_power(input_dbm - backed_off_db)
    coefficients = shape[1:] / recorded_mw ** np.arange(1, shape.size)
    model = Amplifier(tuple(shape[1:]), 0)
    drive, output = _equalised(replace(training, rx_mean=models["fitted"].dc), model)
    with collecting() as warnings:
        if doubt := _doubt(model, drive, nmse_db, linear_nmse_db):
            warn("poor_pa_fit", doubt)
    level = db_to_amplitude(-backed_off_db)
    amplifier = Amplifier(tuple(map(complex, coefficients)), input_dbm)
    return AmplifierFit(
        amplifier, nmse_db, linear_nmse_db, level * drive, level * output, warnings=tuple(warnings)
    )


def check_settings(order: int, input_dbm: float) -> None:
    if order not in range(3, MAX_ORDER + 1, 2):
        raise InputError(f"the order is {order}. Use an odd one from 3 to {MAX_ORDER}.")
    if not -100 <= input_dbm <= 60:
        raise InputError(f"the PA's input power is {input_dbm:g} dBm. Use -100 to 60 dBm.")


def _doubt(model: Amplifier, drive: Complex, nmse_db: float, linear_nmse_db: float) -> str | None:
    if nmse_db > _POOR_NMSE_DB:
        return (
            f"the model's error is {nmse_db:z.1f} dB, so the coefficients mean little. The output "
            "is noisy, lost samples or does not hold its phase."
        )
    if linear_nmse_db - nmse_db < _LEAST_GAIN_DB:
        return "the PA's distortion is lost in the noise, so the coefficients mean little."
    if not np.allclose(model.saturating(drive), model.polynomial(drive)):
        return (
            "the polynomial folds back within the recorded range, so it is wrong at the peaks. "
            "Try another order."
        )
    return None


def _alternating_least_squares(equations: NormalEquations, powers: int) -> tuple[Complex, Complex]:
    """Solve for the filter and the polynomial in turn.

    Return the polynomial's coefficients, the first being 1, and the filter followed by the DC.
    """
    shape, taps = np.eye(powers, dtype=complex)[0], np.arange(_FILTER.taps)
    # Outside the input's band, a linear fit takes any gain. The first filter is held near 0 there.
    solution = equations.solve(taps, _FIRST_RIDGE)
    for _ in range(_MOST_ROUNDS):
        mixed = equations.mixed(np.kron(np.eye(powers), solution[:-1, None]))
        weights = mixed.solve(np.arange(powers))[:-1]
        shape, previous = weights / weights[0], shape
        solution = equations.mixed(np.kron(shape[:, None], np.eye(taps.size))).solve(taps, _RIDGE)
        if np.allclose(shape, previous, rtol=_SETTLED, atol=0):
            break
    return shape, solution


def _equalised(training: Training, model: Amplifier) -> tuple[Complex, Complex]:
    """Return the input, and the output behind the filter that brings it nearest the model's."""
    everywhere = range(training.rx.size)
    heard, wanted = (
        training.derotated(everywhere),
        training.inputs.signal(training.tx, "x", everywhere),
    )
    inputs = Inputs(0, training.rx_peak, (np.inf, np.inf))
    inverse = Training(heard, model.polynomial(wanted), inputs, training.blocks, 0, np.inf)
    equaliser = inverse.fit([_FILTER], _RIDGE)
    outputs = [equaliser.predict(heard, rows) + equaliser.dc for rows in training.blocks]
    return training.signal("x"), np.concatenate(outputs)
