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
from qiskit.circuit import ParameterVector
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
