"""What queries return, and how a notebook shows it."""

from __future__ import annotations

import functools
import html
import itertools
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from types import FrameType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from typing_extensions import Self

MOST_ROWS = 32
MOST_COLUMNS = 12


class Note(UserWarning):
    """What a user should know about a result. It is also in the result's `notes`."""


class Fields:
    """Attributes that come from the native code as a dictionary."""

    @classmethod
    def _of(cls, fields: dict[str, Any]) -> Self:
        made = cls()
        made.__dict__ = fields
        for note in fields.get("notes", ()):
            warnings.warn(note, Note, stacklevel=_depth_of_the_caller())
        return made

    def __repr__(self) -> str:
        with np.printoptions(threshold=20, precision=6):
            parts = [
                f"{key}={_short(value)}"
                for key, value in vars(self).items()
                if key[0] != "_" and (key != "notes" or value)
            ]
        return f"{type(self).__name__}({', '.join(parts)})"


def _depth_of_the_caller() -> int:
    frame: FrameType | None = sys._getframe(1)
    depth = 1
    while frame and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        frame, depth = frame.f_back, depth + 1
    return depth


def _short(value: object) -> str:
    return f"[{len(value)} items]" if isinstance(value, list) and len(value) > MOST_COLUMNS else repr(value)


def _cell(value: object) -> str:
    if isinstance(value, complex) and not value.imag:
        value = value.real
    return html.escape(f"{value:.6g}" if isinstance(value, float | complex) else str(value))


def _table(header: Sequence[object], rows: Iterable[Iterable[object]], caption: str) -> str:
    def line(tag: str, cells: Iterable[object]) -> str:
        first = list(itertools.islice(cells, MOST_COLUMNS + 1))
        return "".join(
            f"<{tag}>{_cell(cell)}</{tag}>" for cell in first[:MOST_COLUMNS] + ["…"] * (len(first) > MOST_COLUMNS)
        )

    shown = list(itertools.islice(rows, MOST_ROWS + 1))
    lines = [line("th", header), *(line("td", row) for row in shown[:MOST_ROWS] + [["…"]] * (len(shown) > MOST_ROWS))]
    return f"<table>{''.join(f'<tr>{own}</tr>' for own in lines)}</table><small>{html.escape(caption)}</small>"


class Result(Fields):
    """The answer to a query. Each query says which of the later attributes it sets."""

    value: NDArray[Any]
    """A batch of records, or a scan, puts one more axis in front."""
    log10_evidence: Any
    """log₁₀ of the evidence's probability; for a batch or a scan, an array."""
    backend: str
    precision: str
    notes: list[str]
    gradient: dict[str, Any] | None = None
    """By each parameter, whose axis comes first."""
    times: NDArray[np.float64] | None = None
    observables: list[str] | None = None
    outcomes: NDArray[np.int64] | None = None
    log10_p: NDArray[np.float64] | None = None
    log10_scale: Any = 0.0
    """The true value is `value` times 10 to this power."""
    unfinished: float | None = None
    """The probability that a circuit's `while` loop was cut off at its bound."""
    q: NDArray[np.float64] | None = None
    p: NDArray[np.float64] | None = None
    syndromes: list[dict[str, Any]] | None = None
    standard_error: NDArray[np.float64] | None = None
    reliable: bool | None = None
    effective_samples: float | None = None
    kind: str | None = None
    complete: bool | None = None
    scan: dict[str, NDArray[Any]] | None = None
    results: list[Result] | None = None
    """Those of a scan, one by one."""

    @functools.cached_property
    def variables(self) -> list[str] | None:
        """The names that go with the axes or the rows of `value`."""
        name = vars(self).pop("_name_variables", None)
        return None if name is None else list(name())

    def __getstate__(self) -> dict[str, Any]:
        return {"variables": self.variables, **vars(self)}

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.value, dtype) if copy else np.asarray(self.value, dtype)

    def _rows(self) -> tuple[Sequence[object], Iterator[Iterable[object]]]:
        value, variables = self.value, self.variables or []
        if self.scan:
            ((name, values),) = self.scan.items()
            return [name, *(self.observables or ["value"])], ([at, *np.ravel(row)] for at, row in zip(values, value))
        if self.outcomes is not None:
            return ["value", *variables], ([own, *row] for own, row in zip(value, self.outcomes))
        if self.log10_p is not None:
            return variables, iter(value)
        if np.ndim(self.log10_evidence) == 0:
            if self.times is not None:
                return ["time", *(self.observables or [])], (
                    [time, *np.ravel(row)] for time, row in zip(self.times, value)
                )
            if self.observables:
                return ["observable", "value"], (list(pair) for pair in zip(self.observables, value.flat))
            # The marginals of two variables have the shape of a joint distribution, but not its sum.
            if value.ndim == 2 and len(variables) == len(value) and np.allclose(value.sum(1), 1):
                return ["variable", *(f"p({at})" for at in range(value.shape[1]))], (
                    [own, *row] for own, row in zip(variables, value)
                )
            if value.ndim == 2 and not variables:
                return ["", *range(value.shape[1])], ([at, *row] for at, row in enumerate(value))
        axes = variables if len(variables) == value.ndim else [f"axis {at}" for at in range(value.ndim)]
        return [*axes, "value"], ([*place, own] for place, own in np.ndenumerate(value))

    def _repr_html_(self) -> str:
        scale = f"times 10^{self.log10_scale}; " if np.any(self.log10_scale) else ""
        evidence = f"log10 evidence {self.log10_evidence:.6g}; " if np.ndim(self.log10_evidence) == 0 else ""
        return _table(*self._rows(), f"{scale}{evidence}{self.backend} in {self.precision}")


class Fit(Fields):
    """The maximum of a likelihood. What the data do not determine is `None`, or in an array NaN."""

    parameters: dict[str, Any]
    standard_errors: dict[str, Any]
    covariance: NDArray[np.float64]
    """Over the numbers of all free parameters, in their order."""
    correlations: NDArray[np.float64]
    log10_evidence: float
    converged: bool
    steps: int
    backend: str
    precision: str
    notes: list[str]

    def _repr_html_(self) -> str:
        rows = (
            [f"{name}{list(place) or ''}", value, np.asarray(self.standard_errors[name], float)[place]]
            for name, values in self.parameters.items()
            for place, value in np.ndenumerate(values)
        )
        caption = f"log10 likelihood {self.log10_evidence:.4f}; {'converged' if self.converged else 'NOT converged'}"
        return _table(["parameter", "value", "standard error"], rows, caption)


class Plan(Fields):
    """What a query will cost, and where it will run."""

    log2_cost: float
    log2_largest: float
    peak_bytes: float
    slices: float
    estimated_seconds: float
    path: list[tuple[int, int]]
    backend: str
    why_backend: str
