//! Noise files on small circuits.

use super::*;
use crate::error::Result;

fn noisy(noise: &str, body: &str) -> Result<Model> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, noise).unwrap();
    Model::from_qasm(&format!("{THREE}{body} c = measure q;"), &LoadOptions::new().noise(file.path()))
}

#[test]
fn a_channel_follows_the_gates_and_qubits_that_it_names() {
    let body = "gate mine a { id a; } x q[0]; mine q[1]; cx q[0], q[2];";
    for (rule, expected) in [
        (r#"gates = "id", channel = "bit_flip(0.25)""#, &[(5, 0.75), (7, 0.25)][..]),
        (r#"gates = "mine", channel = "X""#, &[(7, 1.0)]),
        (r#"gates = "cx", channel = "X""#, &[(0, 1.0)]),
        (r#"qubits = "q[2]", channel = "amplitude_damping(0.1)""#, &[(5, 0.9), (1, 0.1)]),
        (r#"qubits = [[0, 2]], channel = "CNOT""#, &[(1, 1.0)]),
        (r#"qubits = [[2, 0]], channel = "CNOT""#, &[(5, 1.0)]),
        (r#"channel = "depolarizing(0.4, 2)""#, &[(5, 0.7), (0, 0.1), (1, 0.1), (4, 0.1)]),
        (r#"gates = "measure", qubits = [1], channel = "X""#, &[(7, 1.0)]),
    ] {
        assert_register(&noisy(&format!("errors = [{{ {rule} }}]"), body).unwrap(), expected);
    }
}

#[test]
fn the_spellings_of_a_gate_are_one_gate() {
    for (rule, body) in [
        ("u", "U(0, 0, 0) q[0];"),
        ("U", "u(0, 0, 0) q[0];"),
        ("CX", "cx q[1], q[0];"),
        ("cx", "cnot q[1], q[0];"),
        ("ctrl(1)@x", "ctrl @ x q[1], q[0];"),
        ("ctrl @ ctrl @ x", "ctrl(2) @ x q[1], q[2], q[0];"),
        ("ctrl @ pow(-1) @ U", "inv @ ctrl @ u(0, 0, 0) q[1], q[0];"),
        ("pow(1/2) @ z", "pow(0.50) @ z q[0];"),
        ("delay", "delay[1us];"),
    ] {
        let model = noisy(&format!(r#"errors = [{{ gates = "{rule}", qubits = 0, channel = "X" }}]"#), body).unwrap();
        assert_register(&model, &[(1, 1.0)]);
        assert!(model.notes.is_empty(), "{rule}");
    }
    let own_gate = noisy(r#"errors = [{ gates = "v", channel = "X" }]"#, "gate v a { } v q[1]; sx q[0]; sxdg q[0];");
    assert_register(&own_gate.unwrap(), &[(2, 1.0)]);
    let idle = LoadOptions::new().noise_text(r#"errors = [{ gates = "delay", channel = "X" }]"#);
    assert_register(&Model::from_qasm("bit c; delay[1us]; c = measure $4;", &idle).unwrap(), &[(1, 1.0)]);
}

#[test]
fn a_rule_that_never_applies_gets_a_note() {
    let noise = r#"errors = [{ gates = "h", channel = "X" }, { gates = "x", channel = "X" }, { qubits = 9, channel = "X" }]
        readout = [{ flip = 0.1 }, { flip = 0.2 }]"#;
    let notes = noisy(noise, "x q[0];").unwrap().notes;
    assert!(
        matches!(&notes[..], [gates, bits] if gates.starts_with("rules 1, 3 of `errors`") && bits.starts_with("rule 1 of `readout`"))
    );
}

#[test]
fn a_gate_that_is_skipped_brings_no_noise() {
    let model = noisy(
        r#"errors = [{ gates = "id", channel = "bit_flip(0.5)" }]"#,
        "h q[0]; c[0] = measure q[0]; if (c[0]) id q[1];",
    );
    assert_register(&model.unwrap(), &[(0, 0.5), (1, 0.25), (3, 0.25)]);
}

#[test]
fn readout_errors_change_the_bit_and_not_the_qubit() {
    let body = "x q[0]; c[0] = measure q[0]; if (c[0]) x q[1];";
    assert_register(
        &noisy(r#"readout = [{ bits = "c[0]@0", flip = [0.5, 0.1] }]"#, body).unwrap(),
        &[(3, 0.9), (1, 0.1)],
    );
    assert_register(
        &noisy("readout = [{ flip = 0.2 }, { qubits = [0, 1], flip = 0 }]", body).unwrap(),
        &[(3, 0.8), (7, 0.2)],
    );
}

#[test]
fn rules_that_cannot_apply_are_refused() {
    for (noise, cause) in [
        (r#"errors = [{ gates = "cxx", channel = "X" }]"#, "unknown gate `cxx`"),
        (r#"errors = [{ qubits = "q[3]", channel = "X" }]"#, "unknown qubit"),
        (r#"errors = [{ gates = "h", channel = "CZ" }]"#, "acts on 2 qubits"),
        ("errors = [{ channel = [[1, 0], [0, 2]] }]", "preserve the trace"),
        (r#"readout = [{ bits = "c[0]@1", flip = 0.1 }]"#, "there is no `c[0]@1`"),
        ("readout = [{ flip = 2 }]", "rule 1 of `readout`"),
    ] {
        let message = noisy(noise, "h q;").unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}
