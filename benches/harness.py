"""Times qfg beside what a user would otherwise run, in one run, and checks that the answers agree.

    pip install -r benches/requirements.txt
    python benches/SUITE.py [--qfg QFG] [WORKLOAD ...]

qfg is timed as a whole process on its default backend, in f64. A peer is timed from reading its input files to its
answer, without Python's start-up and without compiling. Best of up to three runs each. The ratio is peer time / qfg time.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Json = dict[str, Any]
Peer = Callable[[], Any]
# qfg's arguments, how to take the answer from its JSON, and the peer.
Contest = tuple[list[str], Callable[[Json], Any], Peer]
Setup = Callable[[Path], Contest]


class Workload(NamedTuple):
    """`setup` writes its inputs to a folder."""

    setup: Setup
    target: float
    tolerance: float


rng = np.random.default_rng(0)
WORKLOADS: dict[str, Workload] = {}


def workload(target: float, tolerance: float = 1e-7) -> Callable[[Setup], Setup]:
    return lambda setup: WORKLOADS.setdefault(setup.__name__, Workload(setup, target, tolerance)).setup


def isometry(rows: int, columns: int) -> Array:
    return np.linalg.qr(rng.normal(size=(rows, columns)) + 1j * rng.normal(size=(rows, columns)))[0]


def lower(levels: int) -> Array:
    return np.diag(np.sqrt(np.arange(1.0, levels)), 1)


def write(folder: Path, wires: Json, steps: list[Json], parameters: Json | None = None, /, **arrays: Array) -> None:
    for name, array in arrays.items():
        np.save(folder / f"{name}.npy", np.ascontiguousarray(array))
    (folder / "model.json").write_text(json.dumps({"wires": wires, "steps": steps, "parameters": parameters or {}}))


def on_x(kind: str, name: str, **more: Any) -> Json:
    return {kind: f"{name}.npy", "on": ["x"], **more}


def warmed(peer: Peer) -> Peer:
    """Runs the peer once, so that it has compiled."""
    peer()
    return peer


def best(run: Callable[[], Any]) -> tuple[float, Any]:
    times: list[float] = []
    while len(times) < 3 and sum(times) < 10:
        start = time.perf_counter()
        answer = run()
        times.append(time.perf_counter() - start)
    return min(times), answer


def measure(name: str, qfg: Path | None, folder: Path) -> bool:
    """Prints one line, and tells whether the target is met."""
    setup, target, tolerance = WORKLOADS[name]
    arguments, pick, peer = setup(folder)
    theirs, wanted = best(peer)
    print(f"{name:18} peer {theirs:7.3f} s", end="" if qfg else "\n", flush=True)
    if not qfg:
        return True
    ours, output = best(partial(subprocess.check_output, [qfg.resolve(), *arguments, "--json"], cwd=folder))
    floor = tolerance * min(1, np.abs(wanted).max()) / 10
    agree = np.allclose(np.ravel(pick(json.loads(output))), np.ravel(wanted), rtol=tolerance, atol=floor)
    print(
        f"  qfg {ours:7.3f} s  ratio {theirs / ours:6.2f}  target {target}{'' if agree else '  WRONG ANSWER'}",
        flush=True,
    )
    return agree and theirs / ours >= target


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--qfg", type=Path, help="without it, only the peers are timed")
    parser.add_argument("workloads", nargs="*", default=list(WORKLOADS))
    options, short = parser.parse_args(), []
    for name in options.workloads:
        with tempfile.TemporaryDirectory() as folder:
            short += [] if measure(name, options.qfg, Path(folder)) else [name]
    if options.qfg:
        print("short of target:", ", ".join(short) or "none")
    sys.exit(bool(short))
