"""One method for each command. A model answers them, and its planner prepares them."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from numbers import Number
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from . import _native
from ._arrays import comes_from, ensure_same_order, refusal, tensor
from ._native import Query
from ._options import Names, Options, evidence, names, whole

if TYPE_CHECKING:
    from typing_extensions import Unpack

Reply = TypeVar("Reply")


def _is_a_list(observables: Any) -> bool:
    """As opposed to one operator, which may be nested lists of numbers."""
    if not isinstance(observables, list | tuple):
        return False
    return not (
        observables
        and all(
            isinstance(row, list | tuple) and all(isinstance(entry, Number) for entry in row) for row in observables
        )
    )


class Queries(ABC, Generic[Reply]):
    """Each takes the keywords of `Options` too: evidence, parameters, and how to compute."""

    _native: _native.Model

    @abstractmethod
    def _ask(self, query: Query, options: Mapping[str, Any], inputs: list[str] | None = None) -> Reply:
        """With `inputs`, the initial state of those wires is left open."""

    def prob(
        self, of: Names = (), *, top: int | None = None, gradient: bool = False, **options: Unpack[Options]
    ) -> Reply:
        """The joint distribution of some `variables`, with an axis for each; by default, of the model's outcomes.

        With `top`, the probabilities of that many most probable `outcomes`.

        >>> import qfg
        >>> qfg.Model(steps=[{"draw": [0.25, 0.75], "to": "y"}]).prob().value
        array([0.25, 0.75])
        """
        if top is None:
            return self._ask(Query.prob(names(of), gradient), options)
        if gradient:
            raise refusal("the most probable outcomes have no gradient")
        return self._ask(Query.most_probable(names(of), whole(top, "top")), options)

    def marginals(self, of: Names = (), **options: Unpack[Options]) -> Reply:
        """A row for each of the `variables`, given all evidence. A bare name means all its writes."""
        return self._ask(Query.marginals(names(of)), options)

    def likelihood(self, *, gradient: bool = False, **options: Unpack[Options]) -> Reply:
        """log₁₀ of each record's probability. `log10_evidence` is their sum, and the gradient is of that."""
        return self._ask(Query.likelihood(gradient), options)

    def sample(self, of: Names = (), *, shots: int = 1, seed: int = 0, **options: Unpack[Options]) -> Reply:
        """Exact draws given the evidence, with a row for each shot and its `log10_p`.

        A bare name means all its writes, so the value serves as its records.
        """
        written_out = [name if "@" in name else f"{name}@*" for name in names(of)]
        return self._ask(Query.sample(written_out, whole(shots, "shots"), whole(seed, "seed")), options)

    def state(self, on: Names = (), **options: Unpack[Options]) -> Reply:
        """The final density matrix of some wires, with trace 1; by default, of all."""
        return self._ask(Query.state(names(on)), options)

    def expect(
        self,
        observables: Any,
        on: Names = (),
        *,
        each: bool = False,
        smoothed: bool = False,
        correlate: Any = None,
        gradient: bool = False,
        **options: Unpack[Options],
    ) -> Reply:
        """tr(ρO) at the end or, with `each`, at the `times` after the passes of the outermost repeats.

        An observable is an expression or a tensor. A list of them adds a last axis. `smoothed` counts later evidence
        too, and `correlate=B` gives ⟨O(t) B(0)⟩. The value is real where that is certain.

        >>> import qfg
        >>> rabi = qfg.Model(wires={"q": 2}, steps=[{"repeat": 2, "steps": [{"evolve": "X[q]", "time": 0.25}]}])
        >>> rabi.expect("Z[q]", each=True).value.round(4)
        array([0.8776, 0.5403])
        """
        wires = names(on)

        def operator(given: Any) -> str | _native.Tensor:
            if isinstance(given, str):
                return given
            self._check_order(given, wires)
            return tensor(given, lowest_qubit_first=not comes_from(given, "qiskit") or self._are_single(wires))

        alone = not _is_a_list(observables)
        operators = [operator(own) for own in ([observables] if alone else observables)]
        first = None if correlate is None else operator(correlate)
        moments = {"each": each, "smoothed": smoothed, "correlate": first, "alone": alone}
        return self._ask(Query.expect(self._native, operators, wires, moments, gradient), options)

    @functools.cached_property
    def _dimensions(self) -> dict[str, int]:
        return dict(self._native.summary(evidence({}))["wires"])

    def _check_order(self, tensor: Any, wires: list[str]) -> None:
        """With no wires named, it acts on all."""
        if comes_from(tensor, "qutip"):
            sizes = self._dimensions
            each = [own for name in wires or sizes for own in sizes if name in (own, own.partition("[")[0])]
            ensure_same_order(tensor, [sizes[own] for own in each])

    @abstractmethod
    def _is_a_circuit(self) -> bool: ...

    def _are_single(self, wires: list[str]) -> bool:
        """A circuit's registers have their highest qubit first, as Qiskit's matrices do."""
        return not self._is_a_circuit() or bool(wires) and set(wires) <= set(self._dimensions)

    def contract(self, open: Names = (), **options: Unpack[Options]) -> Reply:
        """The complex exterior function, apart from its `log10_scale`; with nothing open, the partition sum."""
        return self._ask(Query.contract(names(open)), options)

    def channel(
        self, inputs: Names = (), on: Names = (), *, form: str = "liouville", **options: Unpack[Options]
    ) -> Reply:
        """The map from the initial state of `inputs` to the final one of `on`, as "liouville", "choi", "kraus" or "pauli"."""
        return self._ask(Query.channel(names(on), form), options, names(inputs))

    def decode(
        self,
        inputs: Names = (),
        on: Names = (),
        *,
        message: Names = (),
        syndrome: Names = (),
        form: str = "liouville",
        **options: Unpack[Options],
    ) -> Reply:
        """The logical error rate of a code, with the best correction for each of its `syndromes`.

        The logical qubits go in at `inputs`, or a classical `message` is in some variables.
        """
        query = Query.decode(names(on), names(message), names(syndrome), form)
        return self._ask(query, options, None if names(message) else names(inputs))

    def wigner(
        self,
        on: Names = (),
        *,
        q: Iterable[float] | None = None,
        p: Iterable[float] | None = None,
        **options: Unpack[Options],
    ) -> Reply:
        """The Wigner function, with a row for each `q` and a column for each `p`.

        With values of `q`, it is that of an oscillator in the Fock basis, and `p` has the same by default.
        """
        if q is None and p is not None:
            raise refusal("`p` needs `q`")
        across = None if q is None else [float(value) for value in q]
        grid = None if across is None else (across, across if p is None else [float(value) for value in p])
        return self._ask(Query.wigner(names(on), grid), options)

    def estimate(
        self,
        of: Names = (),
        *,
        method: str = "magnitude",
        samples: int = 10_000,
        temperatures: int = 32,
        seed: int = 0,
        **options: Unpack[Options],
    ) -> Reply:
        """By Monte Carlo: the partition sum, or the distribution `of` some variables, with its `standard_error`."""
        counts = whole(samples, "samples"), whole(temperatures, "temperatures"), whole(seed, "seed")
        return self._ask(Query.estimate(names(of), method, *counts), options)

    def paths(self, top: int = 10, **options: Unpack[Options]) -> Reply:
        """The weights of the heaviest configurations, whose values are the rows of `outcomes`."""
        return self._ask(Query.paths(whole(top, "top")), options)
