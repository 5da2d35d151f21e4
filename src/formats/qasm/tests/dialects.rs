//! What Braket, Quantinuum and Qiskit write, and the notes where they and the specification disagree.

use super::*;

const QUANTINUUM: &str = "OPENQASM 2.0; include \"hqslib1.inc\"; qreg q[3]; creg c[3];\n";

/// Between two tangling circuits, the gates `one` and `other` give the same distribution.
#[track_caller]
fn assert_same(header: &str, one: &str, other: &str) {
    let tangle = "ry(0.3) q[0]; rx(1.1) q[1]; cx q[0], q[1]; u3(0.7, 0.2, 1.9) q[0]; u3(1.3, 2.2, 0.4) q[1];";
    let [one, other] = [one, other].map(|gates| {
        let model = translate(&format!("{header}{tangle}\n{gates}\n{tangle} measure q -> c;"));
        distribution(&model, &["c[0]", "c[1]"].map(|name| model.variable(name).unwrap()))
    });
    approx::assert_abs_diff_eq!(one[..], other[..], epsilon = 1e-12);
}

#[test]
fn the_vendors_gates_are_products_of_standard_ones() {
    for (gate, product) in [
        ("cphaseshift00(0.4) q[0], q[1];", "x q[0:1]; cp(0.4) q[0], q[1]; x q[0:1];"),
        ("cphaseshift01(0.4) q[0], q[1];", "negctrl @ p(0.4) q[0], q[1];"),
        ("cphaseshift10(0.4) q[0], q[1];", "negctrl @ p(0.4) q[1], q[0];"),
        ("pswap(0.4) q[0], q[1];", "swap q[0], q[1]; rzz(0.4) q[0], q[1];"),
        ("xy(0.4) q[0], q[1];", "rxx(-0.2) q[0], q[1]; ryy(-0.2) q[0], q[1];"),
        ("gpi(0.4) q[0]; gpi2(0.5) q[1];", "r(pi, 0.4) q[0]; r(pi / 2, 0.5) q[1];"),
        (
            "ms(0.4, 0.5, 0.6) q[0], q[1];",
            "rz(-0.4) q[0]; rz(-0.5) q[1]; rxx(0.6) q[0], q[1]; rz(0.4) q[0]; rz(0.5) q[1];",
        ),
        ("#pragma braket unitary([[0, -1.0im], [0.6 + 0.8im, 0]]) q[1]", "p(-arccos(0.6) - pi / 2) q[1]; x q[1];"),
        ("rx(0.4)[20ns] q[0]; x[durationof({ x q[0]; })] q[1];", "rx(0.4) q[0]; x q[1];"),
    ] {
        assert_same(THREE, gate, product);
    }
    assert_same(QUANTINUUM, "ZZ q[0], q[1]; U1q(0.4, 0.5) q[0];", "rzz(pi / 2) q[0], q[1]; r(0.4, 0.5) q[0];");
    let ising = "rxx(0.4) q[0], q[1]; ryy(0.5) q[0], q[1]; rzz(0.6) q[0], q[1];";
    assert_same(QUANTINUUM, "Rxxyyzz(0.4, 0.5, 0.6) q[0], q[1]; sleep(1) q[0]; order2 q[0], q[1];", ising);
    assert_same(TWO, "opaque delay_1407(t) a; delay_1407(32.0) q[0];", "");
    assert!(Model::from_qasm(&format!("{TWO} ZZ q[0], q[1];"), &LoadOptions::new()).is_err());
}

#[test]
fn version_two_has_quantinuums_assignments() {
    let body = "creg m[2]; h q[0]; x q[1]; measure q[0] -> m[0]; measure q[1] -> m[1];
        c = (m + 4) / 2 * 2; c[0] = m[0] ^ m[1]; rx(2^0 * pi) q[2]; if (c >= 7) measure q[2] -> c[1];";
    check(QUANTINUUM, body, &[(7, 0.5), (6, 0.5)]);
}

#[test]
fn brakets_noise_has_its_own_parameters() {
    for (before, pragma, after, expected) in [
        ("", "bit_flip(0.25) q[0]", "", &[(0, 0.75), (1, 0.25)][..]),
        ("", "depolarizing(0.3) q[0]", "", &[(0, 0.8), (1, 0.2)]),
        ("", "pauli_channel(0.1, 0.2, 0.3) q[0]", "", &[(0, 0.7), (1, 0.3)]),
        ("", "two_qubit_depolarizing(0.15) q[0], q[1]", "", &[(0, 0.88), (1, 0.04), (2, 0.04), (3, 0.04)]),
        ("h q;", "two_qubit_dephasing(0.3) q[0], q[1]", "h q;", &[(0, 0.7), (1, 0.1), (2, 0.1), (3, 0.1)]),
        ("", "generalized_amplitude_damping(0.5, 0.8) q[0]", "", &[(0, 0.9), (1, 0.1)]),
        ("", "kraus([[0.6, 0], [0, 0.6]], [[0, 0.8im], [0.8im, 0]]) q[1]", "", &[(0, 0.36), (2, 0.64)]),
    ] {
        check(THREE, &format!("{before}\n#pragma braket noise {pragma}\n{after} c = measure q;"), expected);
    }
}

#[test]
fn a_range_need_not_land_on_its_end() {
    check(THREE, "x q[0:2:3]; c = measure q;", &[(5, 1.0)]);
    check(THREE, "x q[-1:-2:-4]; c = measure q;", &[(5, 1.0)]);
}

#[test]
fn what_may_have_been_meant_otherwise_gets_a_note() {
    for (body, word) in [
        ("#pragma vendor it's 'odd\nx q;", Some("pragma")),
        ("pragma braket result probability all", Some("pragma")),
        ("#pragma braket verbatim\nbox { x q; }", None),
        ("for int k in [0:3] rx(k / 7) q;", Some("integer division")),
        ("float t = pi * (1 / 2);", Some("integer division")),
        ("pow(1 / 2) @ z q;", Some("integer division")),
        ("array[float, 2] a; int n = 1 / 2; rx(4 / 2 + a[1 / 2] + int(1 / 2) + pi / 2) q[3 / 2];", None),
        ("gate g a { U(1, 0, 0) a; } ctrl @ g q[0], q[1];", Some("global phase")),
        ("pow(0.5) @ u3(1, 2, 3) q;", Some("global phase")),
        ("inv @ U(1, 0, 0) q; pow(2) @ U(1, 0, 0) q; ctrl @ U(0, 1, 2) q[0], q[1];", None),
        ("gate cx a, b { ctrl @ U(pi, 0, pi) a, b; } cx q[0], q[1];", None),
    ] {
        let notes = translate(&format!("{THREE}{body}")).notes;
        assert_eq!(notes.len(), usize::from(word.is_some()), "{body}: {notes:?}");
        assert!(notes.iter().zip(word).all(|(note, word)| note.contains(word) && note.contains("line 2")), "{notes:?}");
    }
}
