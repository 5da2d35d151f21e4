"""Fits one noise model to the counts of several circuits, which Aer simulates here in place of a device.

pip install qiskit qiskit-aer
"""

import qfg
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator, noise

TRUE = {"p": 0.03, "up": 0.01, "down": 0.04}

# What we believe about the device, with guesses for its numbers.
NOISE = {
    "parameters": {name: {"value": 0.1, "min": 0, "max": 0.5} for name in TRUE},
    "errors": [{"gates": ["cx"], "channel": "depolarizing(p, 2)"}],
    "readout": [{"flip": ["up", "down"]}],
}


def chain(length: int, start: int) -> QuantumCircuit:
    """Long chains show the error of the gate, and short ones that of the readout."""
    circuit = QuantumCircuit(2, 2)
    if start:
        circuit.x(0)
    for _ in range(length):
        circuit.cx(0, 1)
    circuit.measure([0, 1], [0, 1])
    return circuit


def main() -> qfg.Fit:
    device = noise.NoiseModel()
    device.add_all_qubit_quantum_error(noise.depolarizing_error(TRUE["p"], 2), "cx")
    device.add_all_qubit_readout_error([[1 - TRUE["up"], TRUE["up"]], [TRUE["down"], 1 - TRUE["down"]]])
    circuits = [chain(length, start) for length in (1, 5, 15) for start in (0, 1)]
    counts = AerSimulator(noise_model=device, seed_simulator=1).run(circuits, shots=5000).result().get_counts()

    models = [qfg.from_qiskit(circuit, noise=NOISE) for circuit in circuits]
    fit = qfg.fit([(model, {"counts": {"c": own}}) for model, own in zip(models, counts)])
    for name, value in fit.parameters.items():
        print(f"{name:4} = {value:.4f} ± {fit.standard_errors[name]:.4f}   (truly {TRUE[name]})")
    return fit


if __name__ == "__main__":
    main()
