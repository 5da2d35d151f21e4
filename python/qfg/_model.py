"""Models, and the ways to make them."""

from __future__ import annotations

import dataclasses
import math
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from . import _native, _options
from ._arrays import is_path, numbers, parameter_values, refusal
from ._options import Computation, File, Known, Names, Options, names
from ._prepared import Prepared
from ._progress import Progress
from ._queries import Queries
from ._results import Fit, Plan, Result
from ._source import Source

if TYPE_CHECKING:
    from typing_extensions import Unpack

# A notebook is given no larger picture unasked.
LARGEST_PICTURE = 2_000_000


class Model(Queries[Result]):
    """Wires, steps, variables and factors, in the schema of a model file.

    A tensor may also be an array of NumPy or SciPy, a QuTiP `Qobj`, or an operator or state of Qiskit. It is copied.

    >>> import numpy as np, qfg
    >>> shift = np.roll(np.eye(3), 1, axis=0)
    >>> qfg.Model(wires={"x": 3}, steps=[{"unitary": shift, "on": ["x"]}]).expect("n[x]").value
    array(1.)
    """

    def __init__(
        self,
        *,
        wires: Mapping[str, Any] | None = None,
        steps: Iterable[Mapping[str, Any]] = (),
        tensors: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        variables: Mapping[str, int] | None = None,
        factors: Iterable[Mapping[str, Any]] = (),
        tolerance: float | None = None,
        accuracy: float | None = None,
    ) -> None:
        source = Source("json", "", tolerance=tolerance, accuracy=accuracy)
        lists = {"steps": list(steps), "factors": list(factors)}
        source.text = source.document(
            {"wires": wires, "tensors": tensors, "parameters": parameters, "variables": variables, **lists}
        )
        self.__setstate__(source)
        if "qutip" in sys.modules:
            self._check_orders(lists["steps"], tensors or {})

    def _check_orders(self, steps: Iterable[Mapping[str, Any]], tensors: Mapping[str, Any]) -> None:
        for step in steps:
            self._check_orders(step.get("steps", ()), tensors)
            for value in step.values() if step.get("on") else ():
                for own in value if isinstance(value, list | tuple) else [value]:
                    self._check_order(tensors.get(own) if isinstance(own, str) else own, names(step["on"]))

    @classmethod
    def _of(cls, source: Source, native: _native.Model | None = None) -> Model:
        model = cls.__new__(cls)
        model._source, model._native = source, native or source.read()
        return model

    def __getstate__(self) -> Source:
        return self._source

    def __setstate__(self, source: Source) -> None:
        self._source, self._native = source, source.read()

    def _is_a_circuit(self) -> bool:
        return self._source.form == "qasm" or self._source.form == "file" and ".qasm" in self._source.text.lower()

    @property
    def parameters(self) -> dict[str, Any]:
        """The value of each: a number, or an array."""
        return {name: value.real if value.ndim else float(value.real) for name, value in self._native.parameters()}

    def with_parameters(self, parameters: Mapping[str, Any]) -> Model:
        """The same model with other values."""
        values = parameter_values(parameters)
        source = dataclasses.replace(self._source, parameters={**self._source.parameters, **values})
        return self._of(source, self._native.with_parameters(values))

    def _for(self, options: Mapping[str, Any], inputs: list[str] | None = None) -> _native.Model:
        _options.check_keys(options, Options.__annotations__)
        native = (
            self._native.with_parameters(parameter_values(options["parameters"]))
            if options.get("parameters")
            else self._native
        )
        return native if inputs is None else native.with_inputs(inputs)

    def _ask(self, query: _native.Query, options: Mapping[str, Any], inputs: list[str] | None = None) -> Result:
        model = self._for(options, inputs)
        if scan := options.get("scan"):
            if len(scan) > 1 or options.get("checkpoint"):
                raise refusal("a scan takes one parameter, and no checkpoint")
            return Prepared(query, model, options)._scan(scan)
        progress = Progress(options.get("progress"))
        try:
            return Result._of(query.run(_options.engine(options), model, _options.evidence(options), progress))
        finally:
            progress.clear()

    def prepare(self) -> Planner:
        """The same queries, which then return a `Prepared` in place of their result."""
        return Planner(self)

    def plan(self, of: Names = (), on: Names = (), **options: Unpack[Options]) -> Plan:
        """What the distribution `of` some variables would cost, or the state `on` some wires. `prepare` plans any query."""
        return (self.prepare().state(on, **options) if on else self.prepare().prob(of, **options)).plan

    def fit(self, free: Names = (), *, most_steps: int | None = None, **options: Unpack[Options]) -> Fit:
        """The maximum of the likelihood that lies uphill from the parameters' values. By default, all are free.

        >>> import qfg
        >>> coin = qfg.Model(parameters={"p": 0.5}, steps=[{"draw": ["1 - p", "p"], "to": "y"}])
        >>> fit = coin.fit(counts={"y": {"0": 80, "1": 20}})
        >>> round(fit.parameters["p"], 5), round(fit.standard_errors["p"], 5)
        (0.2, 0.04)
        """
        _options.check_keys(options, Options.__annotations__.keys() - {"scan"})
        return _fit([(self._for(options), _options.evidence(options))], free, most_steps, options)

    def filter(self, observed: Names, on: Names = (), **options: Unpack[Computation]) -> Filter:
        """Follows the first outermost repeat as its outcomes arrive."""
        _options.check_keys(options, Computation.__annotations__)
        return Filter(_native.Filter(_options.engine(options), self._native, names(observed), names(on)))

    def check(self, **known: Unpack[Known]) -> dict[str, Any]:
        """Checks any evidence, and counts the `wires`, `variables`, `steps` and `factors`. It lists the `notes` too."""
        _options.check_keys(known, Known.__annotations__)
        return self._native.summary(_options.evidence(known))

    def draw(self, format: str = "svg", **known: Unpack[Known]) -> str:
        """The factor graph in "svg" or "dot"."""
        _options.check_keys(known, Known.__annotations__)
        if format not in ("svg", "dot"):
            raise refusal(f"there is no format `{format}`: it is svg or dot")
        return self._native.draw(_options.evidence(known), format == "dot")

    def _repr_svg_(self) -> str | None:
        try:
            picture = self.draw()
        except _native.Error:
            return None
        return picture if len(picture) <= LARGEST_PICTURE else None

    def __repr__(self) -> str:
        summary = self.check()
        steps = sum(own["written"] for own in summary["steps"].values())
        return f"<qfg.Model of {len(summary['wires'])} wires, {steps} steps and {summary['factors']} factors>"


class Planner(Queries[Prepared]):
    """From `Model.prepare`."""

    def __init__(self, model: Model) -> None:
        self._model, self._native = model, model._native

    def _is_a_circuit(self) -> bool:
        return self._model._is_a_circuit()

    def _ask(self, query: _native.Query, options: Mapping[str, Any], inputs: list[str] | None = None) -> Prepared:
        _options.check_keys(options, Options.__annotations__.keys() - {"scan"})
        return Prepared(query, self._model._for(options, inputs), options)


class Filter:
    """From `Model.filter`. It may run on past the repeat's count.

    >>> import qfg
    >>> steps = [{"unitary": "H[q]"}, {"repeat": 9, "steps": [{"measure": ["q"], "to": "y"}]}]
    >>> online = qfg.Model(wires={"q": 2}, steps=steps).filter("y")
    >>> online.observe(1)
    >>> online.state().value.real.diagonal()
    array([0., 1.])
    """

    def __init__(self, native: _native.Filter) -> None:
        self._native = native

    def observe(self, outcomes: Any) -> None:
        """Makes one pass, with a value for each of its writes to each observed name. `None` or NaN is a gap."""
        self._native.observe([None if math.isnan(value) else value for value in numbers(outcomes).ravel().tolist()])

    def state(self) -> Result:
        """The density matrix now, with the probability of all outcomes so far."""
        return Result._of(self._native.state())


def _fit(
    experiments: list[tuple[_native.Model, _native.Evidence]],
    free: Names,
    most_steps: int | None,
    options: Mapping[str, Any],
) -> Fit:
    progress = Progress(options.get("progress"))
    steps = None if most_steps is None else _options.whole(most_steps, "most_steps")
    try:
        return Fit._of(_native.fit(_options.engine(options), experiments, names(free), steps, progress))
    finally:
        progress.clear()


def fit(
    experiments: Sequence[tuple[Model, Known]],
    free: Names = (),
    *,
    most_steps: int | None = None,
    **options: Unpack[Computation],
) -> Fit:
    """As `Model.fit`, for several models with their evidence, which share parameters by name."""
    _options.check_keys(options, Computation.__annotations__)
    for _, known in experiments:
        _options.check_keys(known, Known.__annotations__)
    return _fit([(model._native, _options.evidence(known)) for model, known in experiments], free, most_steps, options)


def model_of(source: Source, noise: File | Mapping[str, Any] | None) -> Model:
    """The noise is a file, or a dictionary in the schema of one."""
    if isinstance(noise, Mapping):
        source.noise_text = source.document(noise)
    elif is_path(noise) and noise is not None:
        source.noise_file = os.path.abspath(noise)
    elif noise is not None:
        raise refusal("`noise` is a file or a dictionary; `from_qiskit` takes Aer's noise models")
    return Model._of(source)


def load(
    path: File,
    *,
    noise: File | Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    tolerance: float | None = None,
    accuracy: float | None = None,
    loop_bound: int | None = None,
) -> Model:
    """Reads a model in TOML, JSON, OpenQASM or UAI. Its pickle holds the path, and not the file."""
    source = Source("file", os.path.abspath(path), tolerance=tolerance, accuracy=accuracy, loop_bound=loop_bound)
    source.set_inputs(parameters)
    return model_of(source, noise)


def from_qasm(
    text: str,
    *,
    noise: File | Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    tolerance: float | None = None,
    loop_bound: int | None = None,
) -> Model:
    """Translates a program in OpenQASM 2 or 3. `parameters` has the values of its inputs.

    >>> import qfg
    >>> noise = {"readout": [{"flip": 0.25}]}
    >>> qfg.from_qasm("qubit q; bit c; x q; c = measure q;", noise=noise).prob().value
    array([0.25, 0.75])
    """
    source = Source("qasm", text, tolerance=tolerance, loop_bound=loop_bound)
    source.set_inputs(parameters)
    return model_of(source, noise)
