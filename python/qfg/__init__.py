"""Exact quantum probabilities on factor graphs, on any GPU or the CPU.

>>> import qfg
>>> bell = qfg.Model(wires={"a": 2, "b": 2}, steps=[
...     {"unitary": "H[a]"},
...     {"unitary": "CNOT[a, b]"},
...     {"measure": ["a"], "to": "x"},
...     {"measure": ["b"], "to": "y"},
... ])
>>> bell.prob(of="x", given={"y": 1}).value
array([0., 1.])
"""

from ._einsum import PathOptimizer, einsum
from ._model import Filter, Model, fit, from_qasm, load
from ._native import VERSION, Error, devices
from ._prepared import Prepared
from ._qiskit import from_qiskit
from ._results import Fit, Note, Plan, Result

__version__ = VERSION
__all__ = [
    "Error",
    "Filter",
    "Fit",
    "Model",
    "Note",
    "PathOptimizer",
    "Plan",
    "Prepared",
    "Result",
    "devices",
    "einsum",
    "fit",
    "from_qasm",
    "from_qiskit",
    "load",
]
