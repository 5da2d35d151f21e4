"""Compares qfg's contraction orders with cotengra's, given the same time. Costs are log₂ of the multiply-adds.

    python benches/orders.py QFG [NETWORK.json ...] [--seconds 10]

The files have cotengra's form, as those in the folder examples/benchmarks of its repository do. With none, it makes a few.
"""

import argparse
import json
import math
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import cotengra


def made_networks(folder: Path) -> list[Path]:
    made = {
        "lattice_6x6x6": cotengra.utils.lattice_equation([6, 6, 6], seed=0),
        "regular_200_3": cotengra.utils.randreg_equation(200, 3, d_max=2, seed=0),
        "random_50_5": cotengra.utils.rand_equation(50, 5, seed=0),
    }
    for name, (inputs, output, _, sizes) in made.items():
        (folder / f"{name}.json").write_text(json.dumps({"inputs": inputs, "output": output, "size_dict": sizes}))
    return [folder / f"{name}.json" for name in made]


def log2_cost(tree: Any) -> float:
    return math.log2(tree.contraction_cost())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("qfg")
    parser.add_argument("networks", nargs="*", type=Path)
    parser.add_argument("--seconds", type=float, default=10)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for file in options.networks or made_networks(Path(folder)):
            network = [json.loads(file.read_text())[key] for key in ("inputs", "output", "size_dict")]
            plan = subprocess.check_output([options.qfg, "plan", file, "--seconds", str(options.seconds), "--json"])
            ours = cotengra.ContractionTree.from_path(*network, ssa_path=json.loads(plan)["path"])
            limits = {"max_time": options.seconds, "max_repeats": 10**9, "minimize": "flops"}
            searches = [
                cotengra.HyperOptimizer(methods=["kahypar", "greedy"], reconf_opts={}, **limits),
                cotengra.HyperOptimizer(methods=["random-greedy"], reconf_opts=None, **limits),
            ]
            theirs = min(log2_cost(search.search(*network)) for search in searches)
            print(f"{file.stem:36} qfg {log2_cost(ours):6.2f}  cotengra {theirs:6.2f}", flush=True)


if __name__ == "__main__":
    main()
