"""The office's gains beside the paper's, and what studying and tracing it cost."""

import os
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.common import ROOT, run_command, run_python, table
from fdsic_hw.network import study_network
from fdsic_hw.network.channels import OFFICE_TRACE

TRACER = Path(os.environ.get("FDSIC_RAYTRACE_PYTHON", ROOT / ".venv-raytrace/bin/python"))
_BECOME = "import os, sys; os.environ['HOME'] = sys.argv[1]; os.execv(sys.argv[2], sys.argv[2:])"
_QUIET_USER_DBM = 10


def measure() -> str:
    result, seconds, peak_mb = run_command("network")
    quiet_users = study_network(user_power_dbm=_QUIET_USER_DBM).summary()
    gains = [
        (
            f"`{key}`",
            f"{min(residuals_dbm):.0f} to {max(residuals_dbm):.0f}",
            result["paper_gain"].get(key, ""),
            *(
                _gain(case, key)
                for case in (result, result["without_user_interference"], quiet_users)
            ),
        )
        for key, residuals_dbm in result["residual_dbm"].items()
    ]
    columns = ["Scenario", "Residual, dBm", "Paper", "Gain", "No user-to-user interference"]
    costs = [
        ("10,000 draws, with figures", "30 s, 500 MB", f"{seconds:.1f} s, {peak_mb:.0f} MB"),
        ("Tracing the office, nothing compiled yet", "300 s, 4000 MB", _tracing_cost()),
        ("The shipped trace", "2 MB", f"{OFFICE_TRACE.stat().st_size / 1e6:.2f} MB"),
    ]
    return "\n\n".join(
        [
            "## Network throughput",
            "`fdsic network` on the shipped office: mean full-duplex over half-duplex throughput, "
            "with 95 % intervals. The paper's figures are for another building; "
            "[network.md](network.md#beside-the-paper) compares the two.",
            table([*columns, f"Users at {_QUIET_USER_DBM} dBm"], gains),
            f"Half duplex carries {result['throughput_mbps']['half_duplex']['mean']:.0f} Mbit/s. "
            f"Full duplex breaks even at {result['break_even_db']:.1f} dB of total cancellation.",
            table(["Task", "Target", "Measured"], costs),
        ]
    )


def _gain(result: dict[str, Any], key: str) -> str:
    low, high = result["gain_interval"][key]
    return f"{result['gain'][key]:.3f} ({low:.2f} to {high:.2f})"


def _tracing_cost() -> str:
    """Trace with the Python that has the extra, and with an empty home for its kernel cache."""
    if not TRACER.exists():
        return "not measured: run `make test-raytrace` first"
    with tempfile.TemporaryDirectory() as home:
        _, seconds, peak_mb = run_python("-c", _BECOME, home, TRACER, "-m", "fdsic_hw", "trace")
    return f"{seconds:.0f} s, {peak_mb:.0f} MB"
