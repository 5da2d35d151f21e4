"""Beside SciPy, QuTiP, Qiskit, Aer and opt_einsum."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import opt_einsum
import pytest
import qfg
import qutip
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit, quantum_info, transpile
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import PauliEvolutionGate, QFTGate
from qiskit.circuit.random import random_circuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator, library, noise
from scipy import sparse


def aers_state(circuit, errors):
    saved = circuit.copy()
    saved.append(library.SaveDensityMatrix(circuit.num_qubits), saved.qubits)
    return AerSimulator(noise_model=errors).run(saved).result().data()["density_matrix"].data


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "dia", "lil"])
def test_sparse_matrices(form):
    shift = sparse.csr_array(np.roll(np.eye(100), 1, axis=0)).asformat(form)
    model = qfg.Model(wires={"x": 100}, steps=[{"repeat": 7, "steps": [{"unitary": shift, "on": "x"}]}])
    assert pickle.loads(pickle.dumps(model)).expect(sparse.diags(np.arange(100.0))).value == pytest.approx(7)


def test_qutips_steady_state_and_superoperators():
    a, lower = qutip.destroy(5) & qutip.qeye(2), qutip.qeye(5) & qutip.destroy(2)
    h, jumps = a.dag() * lower + a * lower.dag() + 0.3 * (a + a.dag()), [0.7 * a, 0.2 * lower]
    model = qfg.Model(wires={"c": 5, "q": 2}, steps=[{"evolve": h, "jumps": jumps, "time": np.inf, "on": ["c", "q"]}])
    assert_allclose(model.state().value, qutip.steadystate(h, jumps).full(), atol=1e-9)

    channel, ket = qutip.rand_super_bcsz(3, seed=1), qutip.rand_ket(3, seed=2)
    model = qfg.Model(wires={"x": 3}, steps=[{"prepare": ket, "on": "x"}, {"channel": channel, "on": "x"}])
    assert_allclose(model.state().value, channel(ket).full(), atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_a_circuit_has_qiskits_state_and_expectations(seed):
    circuit = random_circuit(4, 4, seed=seed)
    circuit.unitary(quantum_info.random_unitary(4, seed), [2, 0])
    circuit.append(random_circuit(2, 2, seed=seed).to_gate().control(), [3, 1, 0])
    model, state = qfg.from_qiskit(circuit), quantum_info.DensityMatrix(circuit)
    assert_allclose(model.state("q").value, state.data, atol=1e-10)
    whole, part = quantum_info.SparsePauliOp(["XIZY", "IZZI"], [1, 0.5]), quantum_info.Pauli("XZ")
    assert_allclose(model.expect(whole).value, state.expectation_value(whole), atol=1e-10)
    assert_allclose(model.expect(part, ["q[3]", "q[1]"]).value, state.expectation_value(part, [3, 1]), atol=1e-10)


def test_aers_errors_go_where_aer_puts_them():
    errors = noise.NoiseModel()
    errors.add_all_qubit_quantum_error(noise.thermal_relaxation_error(5, 4, 1, 0.1), ["h", "reset"])
    errors.add_all_qubit_quantum_error(noise.depolarizing_error(0.2, 2), "cx")
    errors.add_quantum_error(
        noise.amplitude_damping_error(0.3).tensor(noise.phase_damping_error(0.4)), "cx", [2, 0], False
    )
    circuit = QuantumCircuit(3)
    circuit.h([0, 2])
    circuit.cx(2, 0)
    circuit.cx(0, 1)
    circuit.reset(0)
    circuit.append(noise.pauli_error([("XI", 0.3), ("IZ", 0.7)]), [2, 1])
    assert_allclose(qfg.from_qiskit(circuit, errors).state("q").value, aers_state(circuit, errors), atol=1e-9)


def test_a_device_with_a_layout():
    device, circuit = GenericBackendV2(4, seed=1), QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.delay(2000, 1)
    circuit.measure_all()
    errors = noise.NoiseModel.from_backend(device)
    placed = transpile(circuit, device, initial_layout=[3, 1], seed_transpiler=1)
    counts = AerSimulator(noise_model=errors, seed_simulator=1).run(placed, shots=200_000).result().get_counts()
    frequencies = [counts.get(f"{outcome:02b}", 0) / 200_000 for outcome in range(4)]
    assert_allclose(qfg.from_qiskit(placed, errors).prob("meas").value.ravel(), frequencies, rtol=0.01, atol=0.001)


def test_a_circuits_parameters_have_gradients():
    angles, circuit = ParameterVector("θ", 2), QuantumCircuit(1)
    circuit.ry(2 * angles[0] + angles[1], 0)
    result = qfg.from_qiskit(circuit, parameters=dict(zip(angles, [0.2, 0.3]))).expect("Z", gradient=True)
    assert result.gradient == pytest.approx({"θ_0": -2 * np.sin(0.7), "θ_1": -np.sin(0.7)})


def test_opt_einsum_takes_the_path_optimizer():
    rng = np.random.default_rng(0)
    subscripts, arrays = "ab,bc,cd,de,ea,bf,f->a", [rng.normal(size=(3,) * rank) for rank in [2] * 6 + [1]]
    found = opt_einsum.contract(subscripts, *arrays, optimize=pickle.loads(pickle.dumps(qfg.PathOptimizer())))
    assert_allclose(found, np.einsum(subscripts, *arrays))


def test_the_example_finds_the_noise():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/fit_noise.py"))
    fit = example["main"]()
    assert fit.converged
    assert all(
        abs(fit.parameters[name] - true) < 4 * fit.standard_errors[name] < true
        for name, true in example["TRUE"].items()
    )


def test_a_qobj_in_another_order_is_refused():
    ket, number = qutip.basis([3, 2], [1, 0]), qutip.num(3) & qutip.qeye(2)
    wires = {"q": 2, "c": 3}
    for step in {"prepare": ket}, {"prepare": "ket"}, {"evolve": 0, "jumps": [number], "time": 1}:
        with pytest.raises(qfg.Error, match=r"dims \[3, 2\]"):
            qfg.Model(wires=wires, tensors={"ket": ket}, steps=[{"repeat": 1, "steps": [{**step, "on": ["q", "c"]}]}])
    model = qfg.Model(wires=wires, steps=[{"prepare": ket, "on": ["c", "q"]}])
    assert model.expect(number, on="c,q").value == 1
    with pytest.raises(qfg.Error, match=r"dims \[3, 2\]"):
        model.expect(number)


def test_habits_from_other_tools_get_advice():
    def evolved(hamiltonian):
        return qfg.Model(wires={"q": 2}, parameters={"w": 1}, steps=[{"evolve": hamiltonian, "time": 1, "on": "q"}])

    for mistake, words in [
        (lambda: evolved(qutip.liouvillian(qutip.sigmax(), [qutip.sigmam()])), "Liouvillian"),
        (lambda: evolved([qutip.sigmaz(), [qutip.sigmax(), np.cos]]), "expression in `t`"),
        (lambda: evolved("X").state(scan={"w": "0:2:5"}), "list of values"),
        (lambda: evolved("X").likelihood(counts={"01": 5}), "name of their register"),
        (lambda: qfg.from_qiskit(QuantumCircuit(2), GenericBackendV2(2)), "no noise model"),
    ]:
        with pytest.raises(qfg.Error, match=words):
            mistake()


def test_parameters_and_operations_without_a_name_in_openqasm():
    t, angles, circuit = Parameter("t"), ParameterVector("v", 11), QuantumCircuit(3)
    for at, angle in enumerate(angles):
        circuit.u(angle, 0.2, 0.3, at % 3)
    circuit.mcp(t, [0, 1], 2)
    circuit.append(QFTGate(2).inverse(annotated=True), [2, 0])
    circuit.append(quantum_info.random_clifford(2, seed=1), [0, 1])
    values = {t: 0.7, angles: np.linspace(0.1, 2, 11)}
    wanted = quantum_info.DensityMatrix(quantum_info.Operator(circuit.assign_parameters(values)).data[:, 0])
    assert_allclose(qfg.from_qiskit(circuit, parameters=values).state("q").value, wanted.data, atol=1e-12)


def test_the_counter_of_a_loop_divides_as_in_python():
    circuit = QuantumCircuit(2)
    with circuit.for_loop(range(1, 4)) as k:
        circuit.rx(k / 4, 1)
    assert qfg.from_qiskit(circuit).expect("Z[q[1]]").value == pytest.approx(np.cos(1.5))


def test_a_product_formula_gets_a_note():
    def evolved(labels):
        circuit = QuantumCircuit(2)
        circuit.append(PauliEvolutionGate(quantum_info.SparsePauliOp(labels), Parameter("w")), [0, 1])
        return qfg.from_qiskit(circuit, parameters={"w": 0.3})

    assert evolved(["XX", "ZZ"]).expect("Z[q[0]]").value == pytest.approx(np.cos(0.6))
    with pytest.warns(qfg.Note, match="product formula"):
        evolved(["IX", "IZ"])
