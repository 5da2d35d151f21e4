"""Plain tensor networks: their sums, and their contraction orders."""

from __future__ import annotations

import functools
import json
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from . import _options
from ._arrays import numbers, refusal
from ._model import Model

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack


def einsum(*operands: Any, optimize: object = True, **options: Unpack[_options.Computation]) -> Any:
    """`numpy.einsum` on this engine, which always searches for an order. Entries must be finite.

    It computes in complex floating point, so whole numbers are exact up to 2⁵³.

    >>> import qfg
    >>> qfg.einsum("ij,j", [[1, 2], [3, 4]], [1, 1])
    array([3, 7])
    """
    _options.check_keys(options, _options.Computation.__annotations__)
    terms, output, given = _parse(operands)
    arrays = [numbers(own) for own in given]
    terms, output = _written_out(terms, output, arrays)
    sizes: dict[Hashable, int] = {}
    for index, size in (pair for term, array in zip(terms, arrays) for pair in zip(term, array.shape)):
        if size != 1 and sizes.get(index, 1) not in (1, size):
            raise refusal(f"the index {index!r} has the sizes {sizes[index]} and {size}")
        sizes[index] = sizes.get(index, 1) if size == 1 else size
    dtype, shape = np.result_type(*arrays), [sizes[index] for index in output]
    if 0 in sizes.values():
        return np.zeros(shape, dtype)[()]

    # An axis of length 1 is broadcast, so it is no variable.
    name = {index: f"i{number}" for number, index in enumerate(sizes) if sizes[index] > 1}
    factors = [
        {"table": array.squeeze(), "on": [name[index] for index, size in zip(term, array.shape) if size > 1]}
        for term, array in zip(terms, arrays)
    ]
    for factor, array in zip(factors, arrays):
        if array.size == 1:
            factor["table"] = complex(array.item())
    model = Model(variables={own: sizes[index] for index, own in name.items()}, factors=factors)
    result = model.contract([name[index] for index in output if index in name], **options)
    value = (result.value * np.power(10.0, result.log10_scale) if result.log10_scale else result.value).reshape(shape)
    return (value if dtype.kind == "c" else value.real if dtype.kind == "f" else value.real.round()).astype(
        dtype, copy=False
    )[()]


def _parse(operands: Sequence[Any]) -> tuple[list[list[Any]], list[Any] | None, Sequence[Any]]:
    """The indices of each input, those of the output if they are given, and the arrays."""
    if not operands or not isinstance(operands[0], str):
        paired = len(operands) - len(operands) % 2
        return (
            [list(term) for term in operands[1:paired:2]],
            list(operands[-1]) if len(operands) % 2 else None,
            operands[:paired:2],
        )

    def indices(text: str) -> list[Any]:
        if set(text.replace("...", "", 1)) & set(".->,"):
            raise refusal(f"{text!r} is no list of indices")
        return [... if letter == "." else letter for letter in text.replace("...", ".")]

    inputs, arrow, output = operands[0].replace(" ", "").partition("->")
    return [indices(term) for term in inputs.split(",")], indices(output) if arrow else None, operands[1:]


def _written_out(
    terms: list[list[Any]], output: list[Any] | None, arrays: list[NDArray[Any]]
) -> tuple[list[list[Any]], list[Any]]:
    """Each axis of an ellipsis becomes an index, counted from the last."""
    if len(terms) != len(arrays) or not terms:
        raise refusal(f"there are {len(terms)} lists of indices for {len(arrays)} arrays")

    def expanded(term: list[Any], count: int) -> list[Any]:
        return [own for index in term for own in ([(..., at) for at in range(-count, 0)] if index is ... else [index])]

    counts = [array.ndim - len(term) + 1 if ... in term else 0 for term, array in zip(terms, arrays)]
    uses = Counter(index for term in terms for index in term if index is not ...)
    if output is None:
        output = [..., *sorted(index for index in uses if uses[index] == 1)]
    if len(set(output)) < len(output) or not set(output) <= {*uses, ...} or max(counts) > 0 and ... not in output:
        raise refusal("the output must have indices of the inputs, each once, and any ellipsis of theirs")
    terms = [expanded(term, count) for term, count in zip(terms, counts)]
    for number, (term, array) in enumerate(zip(terms, arrays)):
        if len(term) != array.ndim:
            raise refusal(f"array {number} has {array.ndim} axes, and {len(term)} indices")
    return terms, expanded(output, max(counts))


class PathOptimizer:
    """Lends the order search to opt_einsum, quimb and cotengra, as their `optimize=`.

    It searches for so many `seconds`; by default, as long as the contraction is worth.

    >>> import qfg
    >>> qfg.PathOptimizer()(["ab", "bc", "c"], "a", {"a": 9, "b": 9, "c": 9})
    [(1, 2), (0, 1)]
    """

    def __new__(cls, seconds: float | None = None, seed: int = 0) -> Self:
        kind: Any = cls
        return cast("Self", object.__new__(_known_to_opt_einsum(kind)))

    def __init__(self, seconds: float | None = None, seed: int = 0) -> None:
        self.seconds, self.seed = seconds, seed

    def __reduce__(self) -> tuple[Any, ...]:
        return PathOptimizer, (self.seconds, self.seed)

    def __call__(
        self,
        inputs: Iterable[Iterable[Hashable]],
        output: Iterable[Hashable],
        size_dict: Mapping[Any, int],
        memory_limit: int | None = None,
    ) -> list[tuple[int, ...]]:
        """Pairs of positions in a list of arrays, to which each result is appended. It does not heed `memory_limit`."""
        number = {index: at for at, index in enumerate(size_dict)}
        terms = [sorted({number[index] for index in term}) for term in inputs]
        sizes = {at: int(size_dict[index]) for index, at in number.items()}
        network = json.dumps({"inputs": terms, "output": [number[index] for index in output], "size_dict": sizes})
        pairs = _options.engine({"seconds": self.seconds, "search_seed": self.seed}).plan_network(network)["path"]
        alive, path = list(range(len(terms))), []
        for result, pair in enumerate(pairs, len(terms)):
            path.append(tuple(sorted(map(alive.index, pair))))
            alive = [*(own for own in alive if own not in pair), result]
        return path or [(0,)]


@functools.cache
def _known_to_opt_einsum(kind: type[PathOptimizer]) -> type[PathOptimizer]:
    """opt_einsum takes only a subclass of its own, and is imported only once an optimizer is made."""
    try:
        from opt_einsum.paths import PathOptimizer as Base
    except ImportError:
        return kind
    return kind if issubclass(kind, Base) else type(kind.__name__, (kind, Base), {"__module__": "qfg"})
