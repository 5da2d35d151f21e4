"""Measure how qfg's time and memory grow, as whole processes. Each line compares runs made one after the other.

    pip install numpy scipy
    python benches/scaling.py QFG [CASE ...]

`ranks` needs mpirun, and a qfg built with the mpi feature. Peak memory is read as Linux reports it.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import rng, write
from peers import monitored, pure_m4096
from scipy import sparse


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.megabytes:.0f} MB"


def measure(folder: Path, *command: str, runs: int = 3) -> Cost:
    """The quickest run. GNU time reads the peak, since a direct child would inherit this process's."""

    def once() -> Cost:
        start = time.perf_counter()
        timed = ["time", "--format=%M", "--output=peak", *command]
        subprocess.run(timed, cwd=folder, stdout=subprocess.DEVNULL, check=True)
        return Cost(time.perf_counter() - start, int((folder / "peak").read_text()) * 1024 / 1e6)

    return min(once() for _ in range(runs))


def growth(small: Cost, large: Cost) -> str:
    return f"{small}; {large}; ratios {large.seconds / small.seconds:.1f} and {large.megabytes / small.megabytes:.1f}"


def couple(folder: Path, count: int, pairs: list[tuple[int, int]]) -> None:
    factors = [{"table": (0.5 + rng.random((2, 2))).tolist(), "on": [f"x{a}", f"x{b}"]} for a, b in pairs]
    variables = {f"x{at}": 2 for at in range(count)}
    (folder / "model.json").write_text(json.dumps({"variables": variables, "factors": factors}))


def chain(qfg: str, folder: Path) -> str:
    """The partition sum of a chain of 10,000 distinct factors, and of 100,000."""

    def cost(length: int) -> Cost:
        couple(folder, length + 1, [(at, at + 1) for at in range(length)])
        return measure(folder, qfg, "contract", "model.json")

    return growth(cost(10_000), cost(100_000))


def record(qfg: str, folder: Path) -> str:
    """The likelihood of a record of 10⁶ steps at M = 4, and of 10⁷."""

    def cost(length: int) -> Cost:
        monitored(folder, 4, rng.integers(0, 2, length))
        return measure(folder, qfg, "likelihood", "model.json", "--record", "y=y.npy")

    return growth(cost(10**6), cost(10**7))


def dense(qfg: str, folder: Path) -> str:
    """The workload pure_m4096, whose matrix has 268 MB, on each backend."""
    arguments = pure_m4096(folder)[0]
    ways = [("cpu", "f64"), ("gpu", "f64"), ("gpu", "f32")]
    costs = (measure(folder, qfg, *arguments, "--backend", backend, "--precision", bits) for backend, bits in ways)
    return "; ".join(f"{' '.join(way)} {cost}" for way, cost in zip(ways, costs))


def spins(qfg: str, folder: Path) -> str:
    """A short quench of 18 spins in a transverse field, and of 22, which have 19 times the non-zeros."""

    def cost(count: int) -> Cost:
        states = np.arange(2**count, dtype=np.int32)
        flipped = states[:, None] ^ (1 << np.arange(count, dtype=np.int32))
        starts = np.arange(0, flipped.size + 1, count)
        field = sparse.csr_matrix((np.ones(flipped.size), flipped.ravel(), starts))
        sparse.save_npz(folder / "h.npz", field, compressed=False)
        sparse.save_npz(folder / "o.npz", sparse.diags(states % 2.0), compressed=False)
        write(folder, {"x": 2**count}, [{"evolve": "h.npz", "time": 0.3, "on": ["x"]}])
        return measure(folder, qfg, "expect", "model.json", "--observable", "o.npz", runs=1)

    return growth(cost(18), cost(22))


def circuits(qfg: str, folder: Path) -> str:
    """The outcomes of a 255-qubit GHZ circuit; all marginals, and 1,000 shots, of 6 noisy layers on 100 qubits."""

    def program(name: str, qubits: int, gates: list[str]) -> None:
        header = f'OPENQASM 2.0; include "qelib1.inc"; qreg q[{qubits}]; creg c[{qubits}];'
        (folder / name).write_text("\n".join([header, *gates, "measure q -> c;"]))

    program("ghz.qasm", 255, ["h q[0];", *(f"cx q[{at}], q[{at + 1}];" for at in range(254))])
    gates: list[str] = []
    for layer in range(6):
        gates += (f"u3({', '.join(map(str, 3 * rng.random(3)))}) q[{at}];" for at in range(100))
        gates += (f"cx q[{at}], q[{at + 1}];" for at in range(layer % 2, 99, 2))
    program("line.qasm", 100, [*gates, "h q;"])
    (folder / "noise.toml").write_text('errors = [{ gates = ["cx"], channel = "depolarizing(0.01, 2)" }]')
    noisy = ["line.qasm", "--noise", "noise.toml"]
    commands = [["prob", "ghz.qasm", "--top", "2"], ["marginals", *noisy], ["sample", *noisy, "--shots", "1000"]]
    return "; ".join(str(measure(folder, qfg, *command)) for command in commands)


def ranks(qfg: str, folder: Path) -> str:
    """A sliced sum over 37 bits that are all coupled, on one one-thread rank and on two."""
    couple(folder, 37, [(a, b) for b in range(37) for a in range(b)])
    mpirun = ["env", "RAYON_NUM_THREADS=1", "mpirun", *["--allow-run-as-root"] * (os.geteuid() == 0)]
    job = [qfg, "contract", "model.json", "--memory", "16MiB"]
    one, two = (measure(folder, *mpirun, "-n", count, *job, runs=2).seconds for count in "12")
    return f"{one:.2f} s; {two:.2f} s; speed-up {one / two:.2f}"


CASES: list[Callable[[str, Path], str]] = [chain, record, dense, spins, circuits, ranks]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("qfg", type=Path)
    parser.add_argument("cases", nargs="*")
    options = parser.parse_args()
    for case in CASES:
        if case.__name__ in options.cases or not options.cases:
            with tempfile.TemporaryDirectory() as folder:
                print(f"{case.__doc__}\n    {case(str(options.qfg.resolve()), Path(folder))}", flush=True)


if __name__ == "__main__":
    main()
