"""Reading the recordings that a fit needs, and writing samples."""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from fdsic_common.arrays import Complex
from fdsic_common.errors import InputError
from fdsic_hw.files.samples import read_samples
from fdsic_hw.files.storage import write_derived, write_file


@dataclass(frozen=True)
class Pair:
    """What was sent and what was received, with the sample rate if a file states it."""

    tx: Complex
    rx: Complex
    noise: Complex | None
    sample_rate_hz: float | None
    simulated: bool = False


def read_pair(
    tx: Path,
    rx: Path,
    tx_variable: str | None = None,
    rx_variable: str | None = None,
    noise: Path | None = None,
    noise_variable: str | None = None,
    *,
    columns: Sequence[str] | None = None,
    raw_format: str | None = None,
) -> Pair:
    """Read recordings of one sample rate. A noise variable without a file is in the RX file.

    Args:
        columns: Names for the columns of every table; or of the TX table, and of the others.
    """
    if columns and len(columns) > 2:
        raise InputError("give --columns once for all tables, or twice: for TX, and for RX.")
    tx_columns, rx_columns = (columns[0], columns[-1]) if columns else (None, None)
    read = partial(read_samples, columns=rx_columns, raw_format=raw_format)
    sent, received = read(tx, tx_variable, columns=tx_columns), read(rx, rx_variable)
    if (tx.resolve(), tx_variable, tx_columns) == (rx.resolve(), rx_variable, rx_columns):
        raise InputError(f"both recordings are the same signal, {tx}. Name two different ones.")
    files = {tx: sent, rx: received}
    floor = read(noise or rx, noise_variable) if noise or noise_variable else None
    if noise and floor:
        files[noise] = floor
    rates = {path: file.sample_rate_hz for path, file in files.items() if file.sample_rate_hz}
    rate_hz = max(rates.values(), default=None)
    if rate_hz and not math.isclose(min(rates.values()), rate_hz, rel_tol=1e-6):
        listed = ", ".join(f"{path} {rate / 1e6:g} MS/s" for path, rate in rates.items())
        raise InputError(f"the sample rates differ: {listed}. Resample them to one rate.")
    noise_samples = floor.samples if floor else None
    return Pair(sent.samples, received.samples, noise_samples, rate_hz, received.simulated)


def save_samples(path: Path, samples: Complex) -> None:
    """Write a NumPy file, whatever the path's suffix."""
    buffer = io.BytesIO()
    np.save(buffer, samples)
    write_derived(path, buffer.getvalue())


def save_sigmf(
    stem: Path, samples: Complex, sample_rate_hz: float, center_hz: float, description: str
) -> Path:
    """Write a SigMF pair of complex floats, and return the path of its metadata."""
    from sigmf import SigMFFile

    data, meta = Path(f"{stem}.sigmf-data"), Path(f"{stem}.sigmf-meta")
    write_file(data, samples.astype("<c8").tobytes())
    fields = {
        "core:datatype": "cf32_le",
        "core:sample_rate": sample_rate_hz,
        "core:description": description,
        "core:recorder": "fdsic",
    }
    recording = SigMFFile(data_file=data, global_info=fields)
    recording.add_capture(0, {"core:frequency": center_hz})
    recording.validate()
    write_file(meta, recording.dumps() + "\n")
    return meta
