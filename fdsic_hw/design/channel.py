"""What a design is made for: a model, a run, a file or arrays."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fdsic_common.errors import InputError
from fdsic_hw.bench.loading import MODEL_CHANNELS, load_bench, stored_bench
from fdsic_hw.bench.model import Bench
from fdsic_hw.design.evidence import Evidence, from_model, from_response
from fdsic_hw.files.responses import Response, as_response
from fdsic_hw.runs.folder import BARE_FILE, SUMMARY_FILE, Run, load_run


@dataclass(frozen=True)
class ChannelSource:
    """The evidence, and a simulated bench with its band.

    Attributes:
        bench: It has the channel too, unless that is in no file.
        simulated: Whether the channel is a model's or a simulated run's.
        tuned: The bench of the run that measured it, if one did.
    """

    evidence: Evidence
    bench: Bench
    simulated: bool
    tuned: Bench | None = None


def read_channel(
    source: Any, radio: dict[str, float | str], param: str | None, columns: str | None
) -> ChannelSource:
    """Read any source that `design_board` takes. `radio` has the keys that the user gave."""
    if isinstance(source, str | os.PathLike) and os.fspath(source) in MODEL_CHANNELS:
        bench = load_bench(radio=radio, sim={"channel": os.fspath(source)})
        rate_hz = bench.radio.sample_rate_hz
        rooms = from_model(bench.sim.channel, bench.bandwidth_hz, rate_hz, bench.sim.seed)
        return ChannelSource(rooms, bench, True)
    if _is_run(source):
        if param or columns:
            raise InputError("a run has one channel. Leave out --param and --columns.")
        return _of_run(load_run(source), radio)
    is_file = isinstance(source, str | os.PathLike)
    if "center_hz" not in radio:
        if not is_file:
            raise InputError("a response needs the carrier: add center_hz, such as 2.45e9.")
        raise InputError(
            f"{source} is neither a run folder nor a model ({', '.join(MODEL_CHANNELS)}), "
            "and a file needs the carrier: add --center-hz, such as 2.45e9."
        )
    named = {"channel": source, "channel_param": param, "channel_columns": columns}
    sim = {key: os.fspath(value) for key, value in named.items() if is_file and value}
    bench = load_bench(radio=radio, sim=sim)
    response = as_response(source, param, columns=columns)
    return ChannelSource(
        from_response(response, bench.radio.center_hz, bench.bandwidth_hz), bench, False
    )


def _is_run(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return Path(source).is_dir() or Path(source).name == SUMMARY_FILE
    return isinstance(source, Run) or hasattr(source, "run_dir")


def _of_run(run: Run, radio: dict[str, float | str]) -> ChannelSource:
    spectra, tuned = run.finished_spectra(), stored_bench(run.bench, run.folder)
    if tuned.layout.is_controls:
        raise InputError(
            f"{run.folder} is of a `controls` board, which cannot be taken out of the channel. "
            "Measure the leakage without it, and name that file."
        )
    own = {"center_hz": tuned.radio.center_hz, "sample_rate_hz": tuned.radio.sample_rate_hz}
    file = run.folder / BARE_FILE
    bench = load_bench(
        radio=own | radio,
        waveform=tuned.waveform.model_dump(exclude_none=True),
        sim={"channel": str(file)} if run.saved and file.is_file() else {},
    )
    bare = Response(tuned.radio.center_hz + spectra.freq_hz, spectra.bare, str(run.folder))
    # An odd or full set of subcarriers is not quite symmetric about the carrier.
    sounded_hz = 2 * min(-spectra.freq_hz[0], spectra.freq_hz[-1])
    band_hz = sounded_hz if bench.bandwidth_hz == tuned.bandwidth_hz else bench.bandwidth_hz
    evidence = from_response(bare, bench.radio.center_hz, band_hz)
    return ChannelSource(evidence, bench, run.simulated, tuned)
