"""What a model is made from. It pickles, and holds the same tensors as the model."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import _native
from ._arrays import comes_from, is_path, numbers, parameter_values, tensor


@dataclass
class Source:
    """`text` is a model in "json" or "qasm", or the name of a "file", as `form` says."""

    form: str
    text: str
    arrays: dict[str, _native.Tensor] = field(default_factory=dict)
    parameters: dict[str, _native.Tensor] = field(default_factory=dict)
    spelt: dict[str, str] = field(default_factory=dict)
    noise_file: str | None = None
    noise_text: str | None = None
    tolerance: float | None = None
    accuracy: float | None = None
    loop_bound: int | None = None

    def set_inputs(self, values: Mapping[str, Any] | None) -> None:
        """Text that names no array file is read as `--set` reads it, and so is an integer that a float would round."""
        for name, value in (values or {}).items():
            if isinstance(value, str) and not re.search(r"\.np[yz]", value, re.IGNORECASE):
                self.spelt[name] = value
            elif isinstance(value, int | np.integer) and abs(int(value)) > 2**53:
                self.spelt[name] = hex(value) if value > 0 else str(value)
            else:
                self.parameters.update(parameter_values({name: value}))

    def read(self) -> _native.Model:
        """Builds and checks the model."""
        return _native.Model(self.form, self.text, self)

    def document(self, schema: Mapping[str, Any]) -> str:
        """As JSON. Each array is copied once, and the text has its name."""
        # It holds each array too, lest a later one take the same identity.
        named: dict[int, tuple[str, Any]] = {}

        def plain(value: Any) -> Any:
            if isinstance(value, np.generic) or isinstance(value, np.ndarray) and value.ndim == 0:
                value = value.item()
            if isinstance(value, complex) or isinstance(value, float) and not math.isfinite(value):
                return str(value)
            if value is None or isinstance(value, str | int | float):
                return value
            if is_path(value):
                return os.path.abspath(value)
            if isinstance(value, Mapping) and not comes_from(value, "scipy"):
                return {str(key): plain(own) for key, own in value.items()}
            if isinstance(value, list | tuple):
                return [plain(own) for own in value]
            if id(value) not in named:
                name = f"<array {len(self.arrays) + 1}>"
                named[id(value)], self.arrays[name] = (name, value), tensor(value)
            return named[id(value)][0]

        def parameter(value: Any) -> Any:
            if isinstance(value, Mapping):
                # An infinite bound is none, and JSON has no number for it.
                return {
                    key: parameter(own)
                    for key, own in value.items()
                    if key == "value" or own not in (math.inf, -math.inf)
                }
            return plain(
                value if is_path(value) or value is None or isinstance(value, list | tuple) else numbers(value).tolist()
            )

        parameters = {name: parameter(own) for name, own in (schema.get("parameters") or {}).items()}
        return json.dumps({**plain({**schema, "parameters": None}), "parameters": parameters})
