"""What cancellation buys the office, and what studying and tracing it cost."""

import os
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.common import ROOT, figure_table, paragraphs, run_command, run_python, table
from fdsic_hw.network import study_network

TRACER = Path(os.environ.get("FDSIC_RAYTRACE_PYTHON", ROOT / ".venv-raytrace/bin/python"))
_BECOME = "import os, sys; os.environ['HOME'] = sys.argv[1]; os.execv(sys.argv[2], sys.argv[2:])"
_OTHER_SET_POINTS_DB = (20, 40)
_BEST = "practical_search"
_SHOWN = ("no_board", "no_digital", "ideal_linear", "practical_linear", _BEST)


def measure() -> str:
    result, seconds, peak_mb = run_command("network")
    networks = (result, result["managed"])
    rows = [["Half duplex", "", *(cell for n in networks for cell in _cells(n, "half_duplex"))]]
    for key in _SHOWN:
        levels_dbm = result["residual_dbm"][key]
        cells = (cell for network in networks for cell in _cells(network, key))
        rows.append([f"`{key}`", f"{sum(levels_dbm) / len(levels_dbm):.0f}", *cells])
    columns = ["Scenario", "Residual, dBm"]
    columns += [
        name for kind in ("Random", "Managed") for name in (f"{kind}: gain", "Down/up", "Worst")
    ]
    set_points = " and ".join(
        f"{study_network(draws=2000, uplink_snr_db=db).summary()['managed']['gain'][_BEST]:.2f}"
        for db in _OTHER_SET_POINTS_DB
    )
    low, high = result["gain_interval"][_BEST]
    figures = [
        ("95 % interval of a random gain", f"±{(high - low) / 2:.2f}"),
        ("Break-even with random pairing", f"{result['break_even_db']:.1f} dB"),
        (
            "Managed `{}`, `--uplink-snr-db` {} and {}".format(_BEST, *_OTHER_SET_POINTS_DB),
            set_points,
        ),
        ("10,000 draws, with pictures", f"{seconds:.0f} s, {peak_mb:.0f} MB"),
        ("Tracing the office", _tracing_cost()),
    ]
    return paragraphs(
        "## Network throughput",
        "`fdsic network` on the shipped office, which was chosen so that full duplex can win. "
        "Rates are in Mbit/s, for the floor and for the worst users.",
        table(columns, rows),
        figure_table(figures),
    )


def _cells(network: dict[str, Any], key: str) -> list[str]:
    rates = network["directions"][key]
    return [
        f"{network['gain'].get(key, 1):.2f}",
        "{downlink_mbps:.0f}/{uplink_mbps:.0f}".format(**rates),
        "{worst_downlink_mbps:.0f}/{worst_uplink_mbps:.0f}".format(**rates),
    ]


def _tracing_cost() -> str:
    """Trace with the Python that has the extra, and with an empty home for its kernel cache."""
    if not TRACER.exists():
        return "not measured: run `make test-raytrace` first"
    with tempfile.TemporaryDirectory() as home:
        _, seconds, peak_mb = run_python("-c", _BECOME, home, TRACER, "-m", "fdsic_hw", "trace")
    return f"{seconds:.0f} s, {peak_mb:.0f} MB"
