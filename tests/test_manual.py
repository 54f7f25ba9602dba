"""The manual's code, the examples and the tutorials all run, and print what the manual shows."""

import json
import logging
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

from .helpers import close, exact
from .plugins.test_command_line import BILINEAR

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.ipynb"))
# These lines of a report depend on the machine, or on the path that the search takes.
VARYING = r"(?m)^  (time|method|worst scenario|note|reoptimized|bound|gap) .*\n"


def text_of(page):
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".md":
        return text
    cells = json.loads(text)["cells"]
    return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_blocks(page, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = logging.getLogger("pyomo_bilinear.strategy")  # which one page sets up
    monkeypatch.setattr(log, "handlers", [])
    names = {"__name__": "__main__"}
    pattern = r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?"
    for code, shown in re.findall(pattern, text_of(page), re.DOTALL):
        exec(code, names)
        printed = capsys.readouterr().out
        assert not shown or re.sub(VARYING, "", printed) == re.sub(VARYING, "", shown)
    log.setLevel(logging.NOTSET)


def test_command_lines(tmp_path):
    (script,) = blocks(ROOT / "docs" / "how-to" / "own-solver.md", "sh")
    data = 'model.jobs = pyo.Set(initialize="ab")\nmodel.weight = pyo.Param(model.jobs, default=1)'
    (tmp_path / "model.py").write_text(
        re.sub(r"model.jobs = .*\nmodel.weight = .*", data, BILINEAR)
    )
    (tmp_path / "data.dat").write_text("param weight := a 1 b 4;")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run = subprocess.run(
        ["sh", "-ec", script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert [float(value) for value in re.findall(r"Function Value: (\S+)", run.stdout)] == close(
        [24, 6, 6]
    )


@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem
)
def test_examples(path, capsys, monkeypatch):
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    example = runpy.run_path(str(path), run_name="__main__")
    assert "Result: " in capsys.readouterr().out
    assert exact(example["build"]()).report.status == "optimal"


@pytest.mark.long
@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
def test_tutorials(path, monkeypatch):
    monkeypatch.setattr(pyplot, "show", lambda: None)
    cells = [cell for cell in json.loads(path.read_bytes())["cells"] if cell["cell_type"] == "code"]
    outputs = [output for cell in cells for output in cell["outputs"]]
    pyplot.close("all")
    exec("\n".join("".join(cell["source"]) for cell in cells), {})
    stored = sum("image/png" in output.get("data", {}) for output in outputs)
    assert len(pyplot.get_fignums()) == stored > 0


@pytest.mark.parametrize("page", PAGES + TUTORIALS, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", text_of(linked), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles
            ]
