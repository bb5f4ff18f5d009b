"""The tutorial in a real Jupyter kernel, and what people do to a notebook."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell

pytestmark = pytest.mark.slow

TUTORIAL = Path(__file__).parent.parent / "docs" / "tutorial.ipynb"

# Jupyter's stop button sends SIGINT to the kernel.
INTERRUPTED = """
import itertools, os, signal, threading
threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
model.learn(itertools.cycle(data.x_train))
"""
GOING_ON = """
position = model.samples_learned
model.save("interrupted.npz")
again = sp.load("interrupted.npz")
for one in (model, again):
    one.learn(data.x_train[:5])
print(model.samples_learned - position, np.array_equal(model.W[0], again.W[0]))
"""


def printed(cell, stream="stdout"):
    return "".join(output.text for output in cell.outputs if output.get("name") == stream)


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    notebook = nbformat.read(TUTORIAL, 4)
    notebook.cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    edited = notebook.cells[3].source.replace("v * (v - v_c)", "-v * v_c").replace("own", "edited")
    notebook.cells += [
        new_code_cell(f"{edited}\nprint(np.array_equal(own.W[0], edited.W[0]))"),
        new_code_cell(INTERRUPTED, metadata={"tags": ["raises-exception"]}),
        new_code_cell(GOING_ON),
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MPLBACKEND")
        folder = {"metadata": {"path": tmp_path_factory.mktemp("notebook")}}
        return NotebookClient(notebook, timeout=600, resources=folder).execute().cells


def test_a_session_in_a_notebook(cells):
    model, learning, pictures, _, control, edited, interrupted, going_on = cells
    assert r"\frac{dv}{dt}" in model.outputs[-1].data["text/latex"]
    before, after = map(float, re.findall(r"learning: (\S+)", printed(learning)))
    assert after < before / 2
    assert "100%" in printed(learning, "stderr")
    assert sum("image/png" in output.get("data", ()) for output in pictures.outputs) == 2
    assert "frozen_test_error" in printed(control)
    assert printed(edited) == "False\n"
    assert interrupted.outputs[-1].ename == "KeyboardInterrupt"
    assert printed(going_on) == "5 True\n"
    assert not [text for cell in cells if "Warning" in (text := printed(cell, "stderr"))]
