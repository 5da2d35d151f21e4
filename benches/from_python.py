"""Times one call of a prepared query, and the other suites' workloads from Python beside the command line.

    pip install . -r benches/requirements.txt
    python benches/from_python.py QFG [WORKLOAD ...]

Python's time includes reading the model and its files. The ratio is the command's time / Python's time.
"""

import argparse
import subprocess
import tempfile
import timeit
from functools import partial
from pathlib import Path
from typing import Any

import qfg
from harness import WORKLOADS, best

SUITES = ["peers", "structure", "dynamics", "learning"]
# Their peers need no compiling to be set up.
BY_DEFAULT = "pure_m4096 kraus_m512 smooth_m4 likelihood_m4 circuit_q24 batch_mixed_m16 parameter_grid driven_qutip trajectories_m2"


def time_a_prepared_query() -> None:
    steps = [
        {"unitary": "H[a]"},
        {"unitary": "rxx(0.3)[a, b]"},
        {"measure": "a", "to": "x"},
        {"measure": "b", "to": "y"},
    ]
    posterior = qfg.Model(wires={"a": 2, "b": 2}, steps=steps).prepare().prob("x", given={"y": 0})
    for name, call in ("the same evidence", posterior), ("new evidence", partial(posterior, given={"y": 1})):
        print(f"a prepared query with {name}: {min(timeit.repeat(call, number=2000)) / 2000 * 1e6:.1f} µs")


def run_in_python(folder: Path, arguments: list[str]) -> Any:
    parser = argparse.ArgumentParser(argument_default=argparse.SUPPRESS)
    for name in "command", "model", "--of", "--on", "--record", "--memory", "--out":
        parser.add_argument(name)
    for name in "--shots", "--seed":
        parser.add_argument(name, type=int)
    for name in "--each", "--gradient":
        parser.add_argument(name, action="store_true")
    parser.add_argument("--observable", dest="observables", action="append")
    options = vars(parser.parse_args(arguments))
    options.pop("out", None)
    if "record" in options:
        name, file = options.pop("record").split("=")
        options["records"] = {name: folder / file}
    return getattr(qfg.load(folder / options.pop("model")), options.pop("command"))(**options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("qfg", type=Path)
    parser.add_argument("workloads", nargs="*", default=BY_DEFAULT.split())
    options = parser.parse_args()
    time_a_prepared_query()
    for suite in SUITES:
        __import__(suite)
    for name in options.workloads:
        with tempfile.TemporaryDirectory() as folder:
            arguments = WORKLOADS[name].setup(Path(folder))[0]
            shell, _ = best(partial(subprocess.check_output, [options.qfg.resolve(), *arguments, "--json"], cwd=folder))
            python, _ = best(partial(run_in_python, Path(folder), arguments))
        print(f"{name:18} command {shell:7.3f} s  Python {python:7.3f} s  ratio {shell / python:5.2f}", flush=True)


if __name__ == "__main__":
    main()
