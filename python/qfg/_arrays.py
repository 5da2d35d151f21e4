"""Arrays of NumPy, SciPy, QuTiP and Qiskit as tensors. Each is known by its type's module, so none is imported."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._native import Error, Tensor

# Those that are copied straight into a tensor.
NATIVE = frozenset(map(np.dtype, ["?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8", "c8", "c16"]))


def refusal(cause: str) -> Error:
    """An error as the native code raises them."""
    error = Error(cause)
    error.kind = "InvalidQuery"
    return error


def comes_from(value: object, package: str) -> bool:
    """Whether the value's class, or one that it derives from, is of this package."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(value).__mro__)


def numbers(value: Any) -> NDArray[Any]:
    """With a dtype that the native code reads. `None` and masked entries become NaN."""
    try:
        array = np.ma.filled(value.astype(float), np.nan) if np.ma.is_masked(value) else np.asarray(value)
        if array.dtype.kind == "O":
            array = array.astype(complex)
            return array if np.nan_to_num(array.imag).any() else array.real
        if array.dtype.kind in "biufc":
            is_native = array.dtype in NATIVE and array.flags.aligned
            return array if is_native else array.astype(complex if array.dtype.kind == "c" else float)
    except (TypeError, ValueError) as error:
        raise refusal(f"this {type(value).__name__} is no array of numbers: {error}") from None
    raise refusal(f"an array of {array.dtype} holds no numbers")


def tensor(value: Any, *, lowest_qubit_first: bool = True) -> Tensor:
    """A copy that nothing can change.

    Qiskit's qubit 0 is its least significant. Unless told otherwise, it goes to the first wire that a step names.
    """
    if isinstance(value, Tensor):
        return value
    if isinstance(value, np.ufunc | FunctionType):
        raise refusal("a function is no tensor: write time dependence as an expression in `t`")
    if comes_from(value, "qutip"):
        value = _of_qutip(value)
    elif comes_from(value, "qiskit"):
        value = _of_qiskit(value, lowest_qubit_first)
    if not comes_from(value, "scipy"):
        return Tensor(numbers(value))
    if len(value.shape) != 2:
        return Tensor(numbers(value.toarray()))
    # SciPy joins repeated Booleans by OR, and only on the way to rows.
    entries = (value.tocsr() if value.dtype == bool else value).tocoo()
    return Tensor.sparse(entries.shape, entries.row, entries.col, numbers(entries.data))


def _of_qutip(value: Any) -> Any:
    import qutip

    if not isinstance(value, qutip.Qobj):
        raise refusal(f"a {type(value).__name__} is no tensor: write its time dependence as an expression in `t`")
    if value.issuper:
        if not value.iscp:
            raise refusal("this superoperator is no channel: in place of a Liouvillian, give `evolve` and `jumps`")
        return np.array([operator.full() for operator in qutip.to_kraus(value)])
    if value.isket:
        return value.full()[:, 0]
    return value.full() if isinstance(value.data, qutip.data.Dense) else value.to("csr").data_as("csr_matrix")


def ensure_same_order(value: Any, dimensions: Sequence[int]) -> None:
    """Refuses a QuTiP object whose systems are those of these wires in another order."""
    own = value.dims[0] if comes_from(value, "qutip") and hasattr(value, "issuper") else []
    own = own[0] if own and value.issuper else own
    if own != list(dimensions) and sorted(own) == sorted(dimensions):
        raise refusal(f"this Qobj has the dims {own}, and its wires have {list(dimensions)}: name them in its order")


def _of_qiskit(value: Any, lowest_qubit_first: bool) -> Any:
    from qiskit import quantum_info as info

    if isinstance(value, info.Pauli | info.SparsePauliOp):
        terms = info.SparsePauliOp(value).to_list()
        order = -1 if lowest_qubit_first else 1
        return info.SparsePauliOp.from_list([(label[::order], weight) for label, weight in terms]).to_matrix(
            sparse=True
        )
    if isinstance(value, info.Kraus | info.SuperOp | info.Choi | info.Chi | info.PTM | info.Stinespring):
        return np.array([_of_qiskit(info.Operator(own), lowest_qubit_first) for own in info.Kraus(value).data])
    if not isinstance(value, info.Statevector | info.DensityMatrix):
        value = info.Operator(value)
    return (value.reverse_qargs() if lowest_qubit_first else value).data


def is_path(value: object) -> bool:
    """Whether it names a file."""
    return isinstance(value, str | os.PathLike)


def parameter_values(values: Mapping[str, Any] | None) -> dict[str, Tensor]:
    """Each is a number, a list of them or a file."""
    return {name: Tensor.load(os.fspath(own)) if is_path(own) else tensor(own) for name, own in (values or {}).items()}


def _bits(string: str) -> NDArray[np.int8]:
    digits = string.replace(" ", "")
    if digits.strip("01"):
        raise refusal(f"{string[:40]!r} is no string of bits")
    return np.frombuffer(digits.encode(), np.int8) - np.int8(ord("0"))


def table(value: Any) -> NDArray[Any] | str:
    """Records or weights, with a row for each; or their file. Rows of unequal length are filled up with unknowns."""
    if is_path(value):
        return str(os.fspath(value))
    if isinstance(value, list | tuple) and value and all(isinstance(row, str) for row in value):
        value = [_bits(row) for row in value]
    if isinstance(value, list | tuple) and value and all(hasattr(row, "__len__") for row in value):
        longest = max(map(len, value))
        if any(len(row) != longest for row in value):
            value = [[*row, *[None] * (longest - len(row))] for row in value]
    array = np.atleast_2d(numbers(value))
    # Outcomes are quickest as single bytes.
    if (
        array.dtype.kind in "biu"
        and array.dtype != np.int8
        and array.size
        and -128 <= array.min()
        and array.max() < 128
    ):
        return array.astype(np.int8)
    return array
