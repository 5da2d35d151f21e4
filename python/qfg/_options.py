"""The keywords that all queries share."""

from __future__ import annotations

import operator
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeAlias, TypedDict

from . import _native
from ._arrays import is_path, refusal, table

File: TypeAlias = "str | os.PathLike[str]"
Names: TypeAlias = "str | Iterable[str]"


class Known(TypedDict, total=False):
    """Evidence. Arrays may also be files."""

    given: Mapping[str, int]
    records: Mapping[str, Any]
    soft: Mapping[str, Any]
    counts: Mapping[str, Mapping[str, float] | File]
    evidence: File


class Computation(TypedDict, total=False):
    """Where and how a query runs, as on the command line."""

    backend: str
    precision: str
    picture: str
    adapter: str | int
    memory: int | str
    seconds: float
    search_seed: int
    force: bool
    checkpoint: File
    checkpoint_every: float
    progress: bool


class Options(Known, Computation, total=False):
    """All that a query takes besides its own arguments."""

    parameters: Mapping[str, Any]
    scan: Mapping[str, Iterable[Any]]


@dataclass
class EngineSettings:
    """As the native code reads them, with their defaults."""

    backend: str = "auto"
    precision: str = "f64"
    picture: str = "auto"
    adapter: str | None = None
    memory: int | None = None
    seconds: float | None = None
    search_seed: int = 0
    force: bool = False
    checkpoint: File | None = None
    checkpoint_every: float = 60


ENGINE_KEYS = frozenset(field.name for field in fields(EngineSettings))


def names(given: Names) -> list[str]:
    """One name may stand alone, and several may have commas between them."""
    return [name.strip() for name in given.split(",")] if isinstance(given, str) else list(given)


def check_keys(given: Mapping[str, object], allowed: Iterable[str]) -> None:
    """Refuses an unknown keyword as Python does."""
    for key in given:
        if key not in allowed:
            raise TypeError(f"unexpected keyword argument {key!r}")


def whole(value: Any, what: str) -> int:
    """Refuses all but a whole number from 0."""
    try:
        number = operator.index(value) if not isinstance(value, float) or not value.is_integer() else int(value)
    except TypeError:
        number = -1
    if number < 0:
        raise refusal(f"{what} is {value!r}, and must be a whole number from 0")
    return number


def byte_count(size: int | str) -> int:
    """`MB` is 10⁶ bytes, and `M` or `MiB` 2²⁰."""
    if not isinstance(size, str):
        return min(whole(size, "memory"), 2**64 - 1)
    found = re.fullmatch(r"\s*(\d+\.?\d*)\s*(?:([kmgtp])(i?b?))?b?\s*", size.lower())
    if not found:
        raise refusal(f"memory is {size!r}, and must be a size such as '512MiB' or '2GB'")
    power = " kmgtp".index(found[2] or " ")
    return byte_count(int(float(found[1]) * (1000 if found[3] == "b" else 1024) ** power))


def engine(options: Mapping[str, Any]) -> _native.Engine:
    """From those options that concern it."""
    own = {key: value for key, value in options.items() if key in ENGINE_KEYS and value is not None}
    for key, convert in ("memory", byte_count), ("adapter", str):
        if key in own:
            own[key] = convert(own[key])
    return _native.Engine(EngineSettings(**own))


def evidence(options: Mapping[str, Any]) -> _native.Evidence:
    """From those options that concern it."""
    get = options.get
    given, records, soft, counts, file = get("given"), get("records"), get("soft"), get("counts"), get("evidence")
    return _native.Evidence(
        ",".join([f"{name}={whole(value, name)}" for name, value in given.items()]) if given else "",
        {name: table(values) for name, values in records.items()} if records else {},
        {name: table(values) for name, values in soft.items()} if soft else {},
        {name: _counted(own) for name, own in counts.items()} if counts else {},
        os.fspath(file) if file else None,
    )


def _counted(counts: Any) -> list[tuple[str, float]] | str:
    if is_path(counts):
        return str(os.fspath(counts))
    if not isinstance(counts, Mapping):
        raise refusal("counts go under the name of their register, as in counts={'c': {'01': 5}}")
    return [(key if isinstance(key, str) else hex(key), float(count)) for key, count in counts.items()]
