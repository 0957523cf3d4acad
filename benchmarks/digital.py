"""Digital cancellation of a public capture."""

from benchmarks.common import DATA, figure, paragraphs, run_command, table

CAPTURE = DATA / "iq" / "fdTestbedData20MHz10dBm.mat"
TRAIN = 0.9  # the share that the published models were fitted on
PUBLISHED_DB = {"polynomial": 44.8, "neural network": 44.3}  # by the capture's repository


def measure() -> str:
    files = ("--tx", CAPTURE, "--rx", CAPTURE, "--noise-var", "noiseSamples")
    variables = ("--tx-var", "txSamples", "--rx-var", "analogResidual")
    result, _, _ = run_command("digital", *files, *variables, "--train", TRAIN)
    ours = result["cancellers"]
    rows = [
        *(figure(f"`{name}`", each["cancellation_db"], " dB") for name, each in ours.items()),
        *(figure(f"The published {name}", db, " dB") for name, db in PUBLISHED_DB.items()),
    ]
    return paragraphs(
        "## Digital cancellation of a real capture",
        f"`fdsic digital` fits each canceller to the first {100 * TRAIN:g} % of the capture in "
        "[abalatsoukas/fdnn](https://github.com/abalatsoukas/fdnn), and scores it on the rest. "
        f"The residual of `auto` is {result['above_floor_db']:.1f} dB above the receiver's noise.",
        table(("Canceller", "Cancellation"), rows),
    )
