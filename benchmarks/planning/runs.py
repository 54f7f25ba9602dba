"""Running a solver on an instance in a fresh process, which is stopped if it overruns.

`measure.apart` will not do: the release must be imported in place of the present package, and a
run that crashes must not be waited for.
"""

import io
import json
import math
import os
import pickle
import subprocess
import sys
import tempfile
import zipfile
from dataclasses import dataclass
from pathlib import Path

import pyomo_bilinear as pb
from tests.models.datasets import DATA

from ..peers import Result

RELEASE = "3d65041"
ROOT = Path(__file__).resolve().parents[2]
_DATA_FOLDERS = {
    "unit_commitment": "pglib",
    "falling_demand": "falling_demand",
    "site_failures": "site_failures",
}


class Instance:
    """A builder in `models`, `datasets` or `pb.instances`, by name, with its arguments."""

    def __init__(self, builder, *arguments):
        self.builder, self.arguments = builder, arguments

    def __str__(self):
        return f"{self.builder}({', '.join(map(str, self.arguments))})"

    @property
    def available(self):
        return self.builder not in _DATA_FOLDERS or (DATA / _DATA_FOLDERS[self.builder]).is_dir()


@dataclass
class Run(Result):
    megabytes: float = math.nan  # the peak of the whole process, with the Pyomo model
    cut_short: bool = False  # a limit ended it, so its time is only a lower bound

    @property
    def has_plan(self):
        return math.isfinite(self.objective)

    @property
    def status(self):
        if self.missing:
            return self.missing
        return "proven" if self.proven else "plan" if self.has_plan else "no plan"


def patience_for(limit):
    """Seconds before a process is stopped, with room for its start and for building the model."""
    return 1.25 * limit + 15


def _in_process(package_folder, solver, instance, limit, patience):
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(package_folder), str(ROOT)]),
        "PYOMO_BILINEAR_DATA": str(DATA.resolve()),
    }
    patience = patience if limit is None else patience_for(limit)
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder) / "answer.json"
        try:
            process = subprocess.run(
                [sys.executable, "-m", f"{__package__}.worker", answer],
                input=pickle.dumps((solver, instance.builder, instance.arguments, limit)),
                cwd=folder,  # Python would prefer a package in the working folder
                env=environment,
                stdout=subprocess.DEVNULL,
                timeout=patience,
            )
        except subprocess.TimeoutExpired:
            # Some of that time went on starting, and must not be counted against the solver.
            seconds = max(patience - 5, 0) if limit is None else limit
            return Run(seconds, missing=f"stopped after {patience:.0f} s", cut_short=True)
        if process.returncode:
            return Run(missing=f"failed with code {process.returncode}")
        result = Run(**json.loads(answer.read_text()))
    result.cut_short = limit is not None and not result.proven
    return result


def run(solver, instance, limit=None, patience=None):
    """`solver` is ours by name, "textbook" or "RSOME". Without a `limit`, `patience` stops it."""
    return _in_process(Path(pb.__file__).resolve().parents[1], solver, instance, limit, patience)


def run_release(solver, instance, limit=None, patience=None):
    """The same with the release, which is taken from the repository's history."""
    command = ["git", "archive", "--format=zip", RELEASE, "pyomo_bilinear"]
    try:
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return Run(missing="missing")
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        return _in_process(folder, solver, instance, limit, patience)
