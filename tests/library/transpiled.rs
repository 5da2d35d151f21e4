//! Classical circuits whose Toffoli gates are spelt in rotations.

use fastrand::Rng;
use qfg::{Evidence, LoadOptions, Model, Query};

use crate::support::{assert_close, cpu, seeds};

/// `toffoli` names a gate that does what `ccx` does.
fn random_circuit(seed: u64, qubits: usize, superposed: usize, toffoli: &str) -> Model {
    let rng = &mut Rng::with_seed(seed);
    let mut program = format!(
        "qubit[{qubits}] q;
        gate turn a {{ rz(pi / 2) a; sx a; rz(pi / 2) a; }}
        gate flip a, b {{ turn b; cz a, b; turn b; }}
        gate by_cx a, b, c {{ turn c; cx b, c; tdg c; cx a, c; t c; cx b, c; tdg c; cx a, c; t b; t c; turn c; cx a, b; t a; tdg b; cx a, b; }}
        gate by_cz a, b, c {{ turn c; flip b, c; tdg c; flip a, c; t c; flip b, c; tdg c; flip a, c; t b; t c; turn c; flip a, b; t a; tdg b; flip a, b; }}"
    );
    for qubit in 0..qubits {
        program += &format!("{} q[{qubit}];", if qubit < superposed { "ry(0.7)" } else { ["x", "id"][rng.usize(..2)] });
    }
    for _ in 0..8 * qubits {
        let mut picked: Vec<usize> = (0..qubits).collect();
        rng.shuffle(&mut picked);
        program += &format!("{toffoli} q[{}], q[{}], q[{}];", picked[0], picked[1], picked[2]);
    }
    program += "h q[0]; bit[5] c = measure q[0:4];";
    Model::from_qasm(&program, &LoadOptions::new()).unwrap()
}

#[test]
fn they_give_what_their_originals_do_at_about_their_cost() {
    for seed in seeds(6) {
        let (qubits, superposed) = [(60, 0), (7, 3), (6, 6)][seed as usize % 3];
        let [original, others @ ..] = ["ccx", "by_cx", "by_cz"].map(|toffoli| {
            let model = random_circuit(seed, qubits, superposed, toffoli);
            let mut prepared = cpu().prepare(&model, &Query::probabilities(["c"]), &Evidence::new()).unwrap();
            (prepared.run(&Evidence::new()).unwrap().value.probabilities, prepared.plan().log2_cost)
        });
        for (probabilities, log2_cost) in others {
            assert_close(&probabilities, &original.0, 1e-11, seed);
            assert!(log2_cost < original.1 + 5.0, "{seed}: {log2_cost} for {}", original.1);
        }
    }
}

#[test]
fn a_small_angle_inside_a_run_survives() {
    let program =
        "qubit[2] q; x q[0]; h q[1]; cx q[0], q[1]; rz(2e-11) q[1]; cx q[0], q[1]; h q[1]; bit c = measure q[1];";
    let model = Model::from_qasm(program, &LoadOptions::new()).unwrap();
    let found = cpu().run(&model, &Query::probabilities(["c"]), &Evidence::new()).unwrap().value.probabilities[1];
    assert_close(&[found / 1e-22], &[1.0], 1e-3, ());
}
