"""The field's trainers, on the same cores, data and split, for ten times our whole fit or 20 minutes.

Each is installed in an environment of its own, which is kept if `BENCHMARK_ENVIRONMENTS` names a folder for them.
"""

import json
import os
import resource
import subprocess
import tempfile
import venv
from pathlib import Path

from tests.benchmarks.board import fit_task
from tests.benchmarks.harness import DATA, MORE_RESERVED, isolated, print_table, verdict

TIMES_OURS, MOST_SECONDS = 10, 1200
TORCH = "torch==2.13.0"
RACES = {
    "pykeen_complex": ("codex_s facts", "codex_s", "pykeen==1.11.1"),
    "rectools_sasrec": ("beauty next", "beauty", "rectools[torch]==0.19.0"),
}


def python_with(requirement, folder):
    python = folder / "bin" / "python"
    if not python.exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "-q", TORCH, requirement], check=True)
    return python


def cap_memory():
    resource.setrlimit(resource.RLIMIT_DATA, (int(MORE_RESERVED),) * 2)


def race(trainer, environments):
    task, data, requirement = RACES[trainer]
    python = python_with(requirement, Path(environments) / trainer)
    figure, seconds = isolated(fit_task, task, "normal", BENCHMARK_MEMORY_CAP=MORE_RESERVED)
    script = Path(__file__).parent / "trainers" / f"{trainer}.py"
    command = [python, script, DATA / "published" / f"{data}.csv.gz", str(min(TIMES_OURS * seconds, MOST_SECONDS))]
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, preexec_fn=cap_memory)
    theirs = json.loads(output.stdout.splitlines()[-1])
    of_theirs = f"{theirs['figure']:.4f}", f"{theirs['seconds']:.0f}", f"{theirs['epochs']:.1f}"
    return task, f"{figure:.4f}", f"{seconds:.0f}", requirement, *of_theirs, verdict(theirs["figure"] < figure)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        rows = (race(trainer, os.environ.get("BENCHMARK_ENVIRONMENTS", scratch)) for trainer in RACES)
        print_table(__doc__, ["task", "ours", "s", "peer", "its figure", "s", "epochs", "still behind"], rows)
