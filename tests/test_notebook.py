"""The example notebook runs in a real kernel, and shows its pictures without pyplot."""

import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[1] / "examples" / "notebook.ipynb"


def test_the_notebook_goes_from_a_bench_file_to_the_theory(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = NotebookClient(nbformat.read(NOTEBOOK, 4), timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    tuned, profile, compared, swept, _ = (output.data for output in outputs if "data" in output)
    assert "image/png" in profile
    assert all("<img" in shown["text/html"] for shown in (tuned, compared, swept))
    assert float(re.search(r"cancellation ([\d.]+)", tuned["text/plain"])[1]) > 45
    assert float(re.search(r"within ([\d.]+) dB of the theory", swept["text/plain"])[1]) < 3
    assert Path("figures/spectrum.pdf").is_file()
