"""Qiskit's circuits and Aer's noise models, by way of OpenQASM 3.

Whatever has a matrix but no name in OpenQASM goes as a gate that does nothing, with a rule of noise that acts in its place.
So no matrix is decomposed, and errors go exactly where Aer would put them.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ._arrays import refusal
from ._model import Model, from_qasm
from ._options import File
from ._results import Note

MOST_QUBITS_OF_A_MATRIX = 6
APPROXIMATED = (
    f"a PauliEvolutionGate with a parameter, or on over {MOST_QUBITS_OF_A_MATRIX} qubits, is its product formula and not "
    "the exact exponential"
)


def from_qiskit(
    circuit: Any,
    noise_model: Any = None,
    *,
    noise: File | Mapping[str, Any] | None = None,
    parameters: Mapping[Any, Any] | None = None,
    loop_bound: int | None = None,
) -> Model:
    """The model of a `QuantumCircuit`, whose wires and variables have the names of its registers.

    `noise_model` is one of Aer's. `noise` is a dictionary in the schema of a noise file, whose channels may have
    parameters. `parameters` gives a value to each of the circuit's; `θ[0]` is called `θ_0`. Qiskit adds a number to a
    name that OpenQASM has for something else, so a register or a parameter `x` is called `x_0` in the model.
    """
    from qiskit import qasm3
    from qiskit.circuit import Parameter

    if noise_model is not None and not hasattr(noise_model, "_pass_manager"):
        raise refusal(f"a {type(noise_model).__name__} is no noise model: see Aer's `NoiseModel.from_backend`")
    renamed = {own: Parameter(_identifier(own.name)) for own in circuit.parameters if _identifier(own.name) != own.name}
    translator = _Translator(noise_model)
    try:
        marked = translator.marked(
            _with_passes(circuit.assign_parameters(renamed), noise_model), range(circuit.num_qubits)
        )
        # The exporter names the qubits of a laid-out circuit `$0`, and they keep those numbers without it.
        marked._layout = None
        text = qasm3.dumps(marked, basis_gates=("U", *translator.markers), disable_constants=True)
    except qasm3.QASM3ExporterError as error:
        raise refusal(f"Qiskit cannot export this circuit: {error}") from None
    exported = dict(
        zip([own.name for own in marked.parameters], re.findall(r"^input float\S* (\w+);", text, re.MULTILINE))
    )
    values = {exported.get(name, name): value for name, value in _single_values(parameters or {})}
    header, _, body = text.partition("\n")
    text = "\n".join([header, *translator.markers.values(), body])
    if not translator.errors and not translator.readout:
        return from_qasm(text, noise=noise, parameters=values, loop_bound=loop_bound)
    if not isinstance(noise, Mapping | None):
        raise refusal("beside a noise model, or gates that are matrices, `noise` must be a dictionary")
    rules = dict(noise or {})
    if any("gates" not in rule for rule in rules.get("errors", [])):
        raise refusal("beside a noise model, or gates that are matrices, each rule of `noise` must name its `gates`")
    rules["errors"] = [*rules.get("errors", []), *translator.errors]
    rules["readout"] = [*rules.get("readout", []), *translator.readout.values()]
    return from_qasm(text, noise=rules, parameters=values, loop_bound=loop_bound)


def _identifier(name: str) -> str:
    return re.sub(r"\W", "_", name.rstrip("]"))


def _single_values(parameters: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    """A key is a name, a `Parameter` or a `ParameterVector`."""
    for key, value in parameters.items():
        name = _identifier(getattr(key, "name", key))
        yield from ((f"{name}_{at}", own) for at, own in enumerate(value)) if np.ndim(value) else [(name, value)]


def _parts(operation: Any) -> Iterator[Any]:
    """The operation, and all that it is made of."""
    yield operation
    if not getattr(operation, "_standard_gate", None):
        for circuit in getattr(operation, "blocks", None) or filter(None, [getattr(operation, "definition", None)]):
            for instruction in circuit.data:
                yield from _parts(instruction.operation)


def _is_a_product_formula(operation: Any) -> bool:
    """Whether its definition only approximates its matrix."""
    if operation.name != "PauliEvolution":
        return False
    from qiskit.quantum_info import SparsePauliOp

    sums = operation.operator if isinstance(operation.operator, list) else [operation.operator]
    whole = [own if isinstance(own, SparsePauliOp) else SparsePauliOp.from_sparse_observable(own) for own in sums]
    paulis = SparsePauliOp.sum(whole).paulis
    return len(paulis.commutes_with_all(paulis)) < len(paulis)


def _is_a_matrix(operation: Any) -> bool:
    """Whether it is a small unitary with no open parameter."""
    from qiskit.circuit import Gate, Instruction

    is_unitary = isinstance(operation, Gate) or not isinstance(operation, Instruction)
    is_open = any(getattr(own, "parameters", None) for own in getattr(operation, "params", ()))
    return is_unitary and not is_open and 0 < operation.num_qubits <= MOST_QUBITS_OF_A_MATRIX


def _unrolled(operation: Any) -> list[Any]:
    """The passes of a loop that uses its counter, which OpenQASM would divide as an integer. Of anything else, none."""
    if operation.name != "for_loop" or any(own.name in ("break_loop", "continue_loop") for own in _parts(operation)):
        return []
    values, counter, body = operation.params
    return [body.assign_parameters({counter: value}) for value in values] if counter in body.parameters else []


def _with_passes(circuit: Any, noise_model: Any) -> Any:
    """Aer adds the relaxation during delays by a pass of its own."""
    passes = noise_model._pass_manager() if noise_model is not None else None
    return circuit if passes is None else passes.run(circuit)


class _Translator:
    """Gathers the rules of noise that a marked circuit needs."""

    def __init__(self, noise_model: Any) -> None:
        self.errors: list[dict[str, Any]] = []
        self.readout: dict[int, dict[str, Any]] = {}
        self.markers: dict[str, str] = {}
        self._noise = noise_model
        self._known: dict[int, tuple[Any, Any]] = {}

    def _add_readout(self, qubit: int) -> None:
        if self._noise is None:
            return
        if any(len(qubits) > 1 and qubit in qubits for qubits in self._noise._local_readout_errors):
            raise refusal("a readout error on several qubits at once is not supported")
        if error := self._noise._local_readout_errors.get((qubit,), self._noise._default_readout_error):
            self.readout[qubit] = {"flip": [error.probabilities[0][1], error.probabilities[1][0]], "qubits": [qubit]}

    def _marker(self, source: Any, operators: Any) -> Any:
        """The gate that stands for the Kraus operators that `operators` makes of `source`."""
        from qiskit.circuit import Gate

        if id(source) not in self._known:
            kraus = np.array(operators(source))
            name, count = f"qfg_{len(self.markers)}", kraus.shape[-1].bit_length() - 1
            self.markers[name] = f"gate {name} {', '.join(f'a{at}' for at in range(count))} {{}}"
            self.errors.append({"gates": [name], "channel": kraus})
            self._known[id(source)] = source, Gate(name, count, [])
        return self._known[id(source)][1]

    def _error_of(self, operation: Any, numbers: tuple[int, ...]) -> Any:
        if self._noise is None:
            return None
        label = operation.name not in ("measure", "reset") and getattr(operation, "label", None) or operation.name
        local = self._noise._local_quantum_errors.get(label, {}).get(numbers)
        return self._noise._default_quantum_errors.get(label) if local is None else local

    def marked(self, circuit: Any, numbers: Sequence[int]) -> Any:
        """`numbers` are those of its qubits in the whole circuit."""
        from qiskit.circuit import ControlFlowOp, Gate, Instruction
        from qiskit.circuit.library import get_standard_gate_name_mapping
        from qiskit.quantum_info import Kraus, Operator

        def kraus(error: Any) -> Any:
            return Kraus(error.to_quantumchannel() if hasattr(error, "to_quantumchannel") else error).data

        standard = get_standard_gate_name_mapping()
        marked = circuit.copy_empty_like()
        for instruction in circuit.data:
            operation, qubits = instruction.operation, instruction.qubits
            own = tuple(numbers[circuit.find_bit(qubit).index] for qubit in qubits)
            error = self._error_of(operation, own)
            # A channel has its first qubit as the most significant, and Qiskit its last.
            noise = [] if error is None else [(self._marker(error, kraus), qubits[::-1])]
            action: Any = operation, qubits, instruction.clbits
            is_standard = operation.name in standard and operation.base_class is standard[operation.name].base_class
            if operation.name.startswith("save_"):
                continue
            if operation.name == "measure":
                self._add_readout(own[0])
            elif passes := _unrolled(operation):
                for body in passes:
                    marked.compose(self.marked(body, own), qubits, instruction.clbits, inplace=True)
                action = None
            elif isinstance(operation, ControlFlowOp):
                action = operation.replace_blocks([self.marked(block, own) for block in operation.blocks]), *action[1:]
            elif operation.name in ("kraus", "quantum_channel"):
                action = self._marker(getattr(operation, "_quantum_error", operation), kraus), qubits[::-1], ()
            elif not is_standard and _is_a_matrix(operation):
                action = self._marker(operation, lambda gate: [Operator(gate).data]), qubits[::-1], ()
            elif not isinstance(operation, Instruction):
                raise refusal(f"this {type(operation).__name__} is wide or has parameters: transpile the circuit first")
            elif not is_standard and isinstance(operation, Gate):
                if any(map(_is_a_product_formula, _parts(operation))):
                    warnings.warn(APPROXIMATED, Note, stacklevel=3)
            elif not is_standard and operation.definition is not None:
                inner = self.marked(operation.definition, own)
                marked.compose(inner, qubits, instruction.clbits, inplace=True)
                action = None
            steps = [action] if action else []
            for step in noise + steps if operation.name == "measure" else steps + noise:
                marked.append(*step, copy=False)
        return marked
