"""Refusing samples that no canceller can be fitted to."""

import numpy as np
from numpy.typing import ArrayLike

from fdsic_common.arrays import Complex
from fdsic_common.errors import InputError

MIN_TRAINING_SAMPLES = 256


def check_finite(samples: Complex, name: str, start: int = 0) -> Complex:
    """Return the samples, which are numbered from `start`, unless one is NaN or infinite."""
    finite = np.isfinite(samples)
    if not finite.all():
        raise InputError(
            f"{name} sample {start + int(finite.argmin())} is NaN or infinite. "
            "Cut that part from both recordings, or record again."
        )
    return samples


def checked_samples(samples: ArrayLike, name: str) -> Complex:
    """Return one channel of finite complex samples, or say what is wrong with them."""
    values = np.asarray(samples)
    if values.size != max(values.shape, default=1):
        raise InputError(f"the {name} samples have shape {values.shape}. Give one channel.")
    values = check_finite(values.ravel(), name)
    if values.size < MIN_TRAINING_SAMPLES:
        raise InputError(
            f"{name} has too few samples: {values.size}. "
            f"Record at least {MIN_TRAINING_SAMPLES}, and better 10,000."
        )
    if (values == values[0]).all():
        raise InputError(f"every {name} sample is the same, so there is no signal. Record again.")
    if not values.imag.any():
        raise InputError(f"the {name} samples are real only. Give complex samples, with I and Q.")
    return values
