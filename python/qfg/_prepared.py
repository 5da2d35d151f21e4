"""A query that is planned once and run many times."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native, _options
from ._arrays import parameter_values, refusal
from ._progress import Progress
from ._results import Plan, Result

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Prepared:
    """From `Model.prepare`. Call it with new evidence, new parameters, or both.

    >>> import qfg
    >>> coin = qfg.Model(parameters={"p": 0.5}, steps=[{"draw": ["1 - p", "p"], "to": "y"}])
    >>> toss = coin.prepare().prob()
    >>> toss(parameters={"p": 0.25}).value
    array([0.75, 0.25])
    """

    def __init__(self, query: _native.Query, model: _native.Model, options: Mapping[str, Any]) -> None:
        self._evidence = _options.evidence(options)
        self._native = _native.Prepared(query, _options.engine(options), model, self._evidence)
        self._progress = options.get("progress")

    def __call__(self, *, parameters: Mapping[str, Any] | None = None, **known: Unpack[_options.Known]) -> Result:
        """Any evidence takes the place of that which it was prepared with. New parameters stay for later calls."""
        return self._run(parameters, known, Progress(self._progress))

    def _run(self, parameters: Mapping[str, Any] | None, known: Mapping[str, Any], progress: Progress) -> Result:
        _options.check_keys(known, _options.Known.__annotations__)
        evidence = _options.evidence(known) if known else self._evidence
        try:
            return Result._of(self._native.run(evidence, parameter_values(parameters) if parameters else {}, progress))
        finally:
            progress.clear()

    @property
    def plan(self) -> Plan:
        """That of the latest run, or of the first."""
        return Plan._of(self._native.plan())

    def _scan(self, scan: Mapping[str, Iterable[Any]]) -> Result:
        ((name, given),) = scan.items()
        if isinstance(given, str) or not np.iterable(given):
            raise refusal(f"a scan needs a list of values for `{name}`, such as np.linspace(0, 2, 5)")
        values = np.array(list(given))
        progress = Progress(self._progress, len(values))
        results = []
        for value in values:
            results.append(self._run({name: value}, {}, progress))
            progress.runs_done += 1
        if len({result.value.shape for result in results}) != 1:
            raise refusal("a scan needs at least one value, and results of one shape")
        joined = Result()
        vars(joined).update(vars(results[0]), scan={name: values}, results=results)
        joined.notes = list(dict.fromkeys(note for result in results for note in result.notes))
        for key in "value", "log10_evidence", "log10_scale", "log10_p", "outcomes", "standard_error", "unfinished":
            if key in vars(joined):
                setattr(joined, key, np.array([getattr(result, key) for result in results]))
        gradients = [result.gradient for result in results if result.gradient]
        joined.gradient = {by: np.array([own[by] for own in gradients]) for by in gradients[0]} if gradients else None
        return joined
