"""The manual's code, the examples and the notebooks all run."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from .helpers import close, exact
from .plugins.test_command_line import BILINEAR

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_blocks(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    run = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    if page.name == "README.md":
        assert re.findall(r"objective +(\S+)", run.stdout) == ["12800", "30"]


def test_command_lines(tmp_path):
    (script,) = blocks(ROOT / "docs" / "reference.md", "sh")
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles
            ]


@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem
)
def test_examples(path, capsys, monkeypatch):
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    example = runpy.run_path(str(path), run_name="__main__")
    assert "Result: " in capsys.readouterr().out
    assert exact(example["build"]()).report.status == "optimal"


@pytest.mark.long
@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_notebooks(path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")

    def pictures(notebook):
        return sum(
            "image/png" in output.get("data", {})
            for cell in notebook.cells
            for output in cell.get("outputs", [])
        )

    notebook = nbformat.read(path, as_version=4)
    stored = pictures(notebook)
    nbclient.execute(notebook, cwd=path.parent)
    assert pictures(notebook) == stored > 0
