"""`fdsic digital`: cancelling a recorded pair of TX and RX signals."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fdsic_common.errors import InputError
from fdsic_common.warnings import collecting
from fdsic_hw.cli.options import OutDir, RawFormat, RecordingColumns, Variable
from fdsic_hw.cli.output import emit, progress, say, show_table

if TYPE_CHECKING:
    from fdsic_hw.digital.comparison import Score


def command(
    context: typer.Context,
    tx: Annotated[Path, typer.Option(metavar="FILE", help="What was sent.")],
    rx: Annotated[Path, typer.Option(metavar="FILE", help="What was received.")],
    tx_var: Variable = None,
    rx_var: Variable = None,
    noise: Annotated[
        Path | None, typer.Option(metavar="FILE", help="RX with the transmitter off.")
    ] = None,
    noise_var: Variable = None,
    columns: RecordingColumns = None,
    raw_format: RawFormat = None,
    train: Annotated[float, typer.Option(metavar="SHARE", help="The part to fit on.")] = 0.9,
    order: Annotated[int, typer.Option(metavar="N", help="The Hammerstein model's order.")] = 3,
    taps: Annotated[int, typer.Option(metavar="N", help="The Hammerstein model's memory.")] = 8,
    loop_tx: Annotated[
        bool, typer.Option("--loop-tx", help="The TX file is one period of a repeating signal.")
    ] = False,
    residual: Annotated[
        Path | None, typer.Option(metavar="OUT.npy", help="Write what is left of each RX sample.")
    ] = None,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Keep the canceller.")] = None,
    load: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Apply a kept canceller, and fit nothing.")
    ] = None,
    out: OutDir = Path("digital"),
) -> None:
    """Fit digital cancellers on the first part of two recordings, and score them on the rest.

    Recordings may be SigMF, .npy, .npz, .mat, WAV, I/Q CSV or raw samples.
    """
    import numpy as np

    from fdsic_hw.digital.canceller import Canceller
    from fdsic_hw.digital.comparison import apply_canceller, compare_cancellers
    from fdsic_hw.digital.split import loop_delay
    from fdsic_hw.files.samples import read_pair, save_samples
    from fdsic_hw.files.storage import check_outputs
    from fdsic_hw.plot.style import mark_simulated, save_pictures

    sources = {name: context.get_parameter_source(name) for name in ("train", "order", "taps")}
    given = [name for name, source in sources.items() if source and source.name != "DEFAULT"]
    if load is not None and given:
        raise InputError(f"--load fits nothing, so --{given[0]} cannot act. Leave one of them out.")
    picture = out / "spectra.png"
    pictures = [picture.with_suffix(suffix) for suffix in (".png", ".pdf", ".csv")]
    check_outputs([residual, save, *pictures], [tx, rx, noise, load])
    with collecting() as warnings, progress("Reading") as report:
        pair = read_pair(
            tx, rx, tx_var, rx_var, noise, noise_var, columns=columns, raw_format=raw_format
        )
        report("Cancelling")
        joined = loop_delay(pair.tx, pair.rx, train) if loop_tx else 0
        sent = np.resize(np.roll(pair.tx, joined), pair.rx.size) if loop_tx else pair.tx
        if load is None:
            found = compare_cancellers(sent, pair.rx, train, pair.noise, order=order, taps=taps)
        else:
            found = apply_canceller(Canceller.load(load), sent, pair.rx, pair.noise)
        score = found.scores["auto" if load is None else "loaded"]
        if residual is not None:
            save_samples(residual, score.canceller.cancel(sent, pair.rx))
        if save is not None:
            score.canceller.save(save)
        figure = mark_simulated(found.plot(pair.sample_rate_hz), pair.simulated)
        save_pictures(figure, picture, with_data=True)
    cycles, scored = score.canceller.carrier_offset_cycles, sum(map(len, found.scored))
    delay = joined + score.canceller.delay
    offset_hz = cycles * pair.sample_rate_hz if pair.sample_rate_hz else None
    if pair.simulated:
        say(f"Simulated: {rx} was recorded on the simulator.")
    titles = ["Canceller", "Coefficients", "Cancellation, dB", "Above the noise, dB"]
    rows = [
        [name, each.canceller.coefficients]
        + [f"{db:z.2f}" for db in (each.cancellation_db, each.above_floor_db) if db is not None]
        for name, each in found.scores.items()
    ]
    show_table(titles[: len(rows[0])], rows)
    say(f"Cancellation  {score.cancellation_db:z.1f} dB")
    part = f", the {scored:,} in which TX arrives" * (scored < len(found.test))
    say(f"Scored on     RX samples {found.test.start:,} to {found.test.stop - 1:,}{part}")
    say(f"Delay         {delay} from TX to RX, in samples")
    if cycles:
        offset = f"{cycles:+.4g} cycles a sample" if offset_hz is None else f"{offset_hz:+,.1f} Hz"
        say(f"Carrier       RX is {offset} from TX, which the cancellers follow")
    for label, path in (("Spectra", picture), ("Residual", residual), ("Canceller", save)):
        if path is not None:
            say(f"{label:14}{path}")
    emit(
        _figures(score)
        | {
            "cancellers": {name: _figures(each) for name, each in found.scores.items()},
            "delay_samples": delay,
            "train_samples": found.train_samples,
            "test_start": found.test.start,
            "test_samples": len(found.test),
            "scored_samples": scored,
            "carrier_offset_cycles": cycles,
            "carrier_offset_hz": offset_hz,
            "plot": picture,
            "simulated": pair.simulated,
            "warnings": [*map(asdict, warnings)],
        }
    )


def _figures(score: "Score") -> dict[str, Any]:
    return {
        "cancellation_db": score.cancellation_db,
        "above_floor_db": score.above_floor_db,
        "coefficients": score.canceller.coefficients,
    }
