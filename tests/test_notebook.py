"""examples/quickstart.ipynb, in a real kernel."""

import os
import sys
from pathlib import Path

import pytest

nbformat = pytest.importorskip("nbformat", exc_type=ImportError)  # which Wine 8 cannot load
nbclient = pytest.importorskip("nbclient")

PATH = Path(__file__).resolve().parent.parent / "examples/quickstart.ipynb"
SHORT_FORM = {
    "install": "",
    "parameters": 'scenario, steps, episodes = {"users": 8, "tscs": 1, "lscs": 2, "radius_m": 300}, 500, 2',
    "tensorboard": "%load_ext tensorboard",  # without starting its server
}


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_it_is_stored_without_outputs():
    assert not any(cell.outputs or cell.execution_count for cell in code_cells(nbformat.read(PATH, 4)))


def test_a_short_form_gives_a_table_a_picture_and_curves(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    notebook = nbformat.read(PATH, 4)
    for cell in code_cells(notebook):
        for tag in cell.metadata.get("tags", ()):
            cell.source = SHORT_FORM[tag]
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [each.get("data", {}) for cell in code_cells(notebook) for each in cell.outputs]
    assert any("| mine" in each.get("text/markdown", "") for each in shown)
    assert any("image/png" in each for each in shown)
    assert list(tmp_path.glob("runs/*/tensorboard/agent/events*"))
