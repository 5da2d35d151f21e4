//! Programs against the probabilities that they should have.

mod classical;
mod dialects;
mod noise;
mod refusals;
mod simulate;

use std::f64::consts::PI;

use crate::formats::LoadOptions;
use crate::model::{Action, Instruction, Model};
use simulate::distribution;

const TWO: &str = "OPENQASM 2.0; include \"qelib1.inc\"; qreg q[3]; creg c[3];\n";
const THREE: &str = "OPENQASM 3.0; include \"stdgates.inc\"; qubit[3] q; bit[3] c;\n";

fn translate(program: &str) -> Model {
    Model::from_qasm(program, &LoadOptions::new()).unwrap_or_else(|error| panic!("{error}"))
}

/// Asserts the distribution of the register `c`, given as its values of non-zero probability.
#[track_caller]
fn assert_register(model: &Model, expected: &[(usize, f64)]) {
    let (_, bits) = model.bit_registers.iter().find(|register| register.0 == "c").unwrap();
    let variables: Vec<_> = bits.iter().map(|&bit| model.variable(&model.names[bit].text).unwrap()).collect();
    let found = distribution(model, &variables);
    let wanted = |value| expected.iter().find(|entry| entry.0 == value).map_or(0.0, |entry| entry.1);
    assert!(found.iter().enumerate().all(|(value, p)| (p - wanted(value)).abs() < 1e-12), "{found:?}");
}

#[track_caller]
fn check(header: &str, body: &str, expected: &[(usize, f64)]) {
    assert_register(&translate(&format!("{header}{body}")), expected);
}

#[test]
fn version_two_broadcasts_defines_and_divides_as_reals() {
    check(TWO, "h q[0]; qreg r[2]; cx q[0], r; CX r[1], q[2]; barrier q; measure q -> c;", &[(0, 0.5), (5, 0.5)]);
    check(
        TWO,
        "gate ctrl(t) a { U(-t^2/-4*pi*(1/3), 0, 0) a; } ctrl(2) q[1]; measure q -> c;",
        &[(0, 0.75), (2, 0.25)],
    );
    check("include \"qelib1.inc\"; qreg q[1]; creg c[1];", "ry(1/2*pi) q; measure q -> c;", &[(0, 0.5), (1, 0.5)]);
}

#[test]
fn version_three_divides_integers_as_integers() {
    check(THREE, "ry(pi*(1/2)) q[0]; ry(pi*1/2) q[1]; x q[-7/2 + 5]; c = measure q;", &[(4, 0.5), (6, 0.5)]);
}

#[test]
fn a_skipped_measurement_keeps_the_bit_and_the_qubit() {
    let body =
        "h q[0]; c[0] = measure q[0]; c[1] = 1; h q[1]; if (c[0]) c[1] = measure q[1]; h q[1]; c[2] = measure q[1];";
    check(THREE, body, &[(2, 0.5), (1, 0.125), (3, 0.125), (5, 0.125), (7, 0.125)]);
    check(
        TWO,
        "h q[0]; measure q[0] -> c[0]; x q[1]; if (c == 1) reset q[1]; measure q[1] -> c[1];",
        &[(1, 0.5), (2, 0.5)],
    );
}

#[test]
fn a_condition_is_taken_before_its_body_changes_the_bits() {
    let body = "h q[0]; c[0] = measure q[0]; if (c[0]) { c[0] = measure q[1]; x q[2]; } else { x q[1]; } c[1:2] = measure q[1:2];";
    check(THREE, body, &[(2, 0.5), (4, 0.5)]);
}

#[test]
fn writes_are_those_of_the_program() {
    let model = translate(&format!("{THREE} if (c[2]) c[0] = measure q[0]; c[0] = measure q[1]; if (false) c[0] = 1;"));
    let names: Vec<_> = model.summary().names.into_iter().map(|name| (name.name, name.writes)).collect();
    assert_eq!(names, [("c[0]".to_owned(), 2), ("c[1]".to_owned(), 1), ("c[2]".to_owned(), 1)]);
    assert_eq!(model.wire_registers, [("q".to_owned(), vec![2, 1, 0])]);
}

#[test]
fn a_wide_condition_is_a_chain_of_small_tables() {
    let measure: String = (0..130).map(|at| format!("measure q[0] -> w[{at}];")).collect();
    let all_ones = "1361129467683753853853498429727072845823";
    let model =
        translate(&format!("{TWO} creg w[130]; h q[0]; {measure} if (w == {all_ones}) x q[1]; measure q -> c;"));
    assert_register(&model, &[(0, 0.5), (3, 0.5)]);
    assert!(model.steps.len() < 300);
}

#[test]
fn expressions_on_measured_bits_agree_with_integers() {
    type Case = (&'static str, fn(usize) -> usize);
    let cases: [Case; 12] = [
        ("m + 3", |m| m + 3),
        ("~m << 1", |m| !m << 1),
        ("m * m - 1", |m| m * m + 7),
        ("m / 3 + m % 3", |m| m / 3 + m % 3),
        ("(m ^ 5) & 6 | m >> 2", |m| (m ^ 5) & 6 | m >> 2),
        ("m > 2 && m <= 5 || !m", |m| usize::from((3..=5).contains(&m) || m == 0)),
        ("int[3](m) < 0", |m| m >> 2),
        ("popcount(m)", |m| m.count_ones() as usize),
        ("rotl(m, 1)", |m| m << 1 | m >> 2),
        ("m[{2, 0}]", |m| m >> 2 | (m & 1) << 1),
        ("m[m[0:1]]", |m| (m >> (m & 3)) & 1),
        ("1 << m[0:1]", |m| 1 << (m & 3)),
    ];
    for (expression, expected) in cases {
        let model = translate(&format!("{THREE} h q; bit[3] m = measure q; c = {expression};"));
        let variables = ["m[2]", "m[1]", "m[0]", "c[2]", "c[1]", "c[0]"].map(|name| model.variable(name).unwrap());
        let table = distribution(&model, &variables);
        assert!((0..8).all(|m| (table[8 * m + expected(m) % 8] - 0.125).abs() < 1e-12), "{expression}");
    }
}

#[test]
fn switch_takes_one_case() {
    let body = "h q; bit[3] m = measure q; int s; s = m; switch (s) { case 0, 5 { c = 1; } case 2 { c = 2; } default { c[2] = true; } }";
    check(THREE, body, &[(1, 0.25), (2, 0.125), (4, 0.625)]);
}

#[test]
fn loops_unroll_with_breaks_and_continues() {
    check(THREE, "for int i in [2:-1:0] { if (i == 1) continue; if (i < 2) x q[i + 1]; } c = measure q;", &[(2, 1.0)]);
    check(THREE, "for uint i in [0:9] { if (i == 2) break; x q[i]; } c = measure q;", &[(3, 1.0)]);
    check(THREE, "int n = 0; while (n < 101) { x q[0]; n += 1; } c = measure q;", &[(1, 1.0)]);
    let body = "h q; for i in {0, 1, 2} { c[i] = measure q[i]; if (c[i]) break; }";
    check(THREE, body, &[(1, 0.5), (2, 0.25), (4, 0.125), (0, 0.125)]);
    let body = "h q; uint[3] n; for i in [0:2] { bit b = measure q[i]; if (b) continue; n += 1; } c = n;";
    check(THREE, body, &[(0, 0.125), (1, 0.375), (2, 0.375), (3, 0.125)]);
}

#[test]
fn a_counter_stays_known_inside_the_loop_that_counts() {
    let body = "h q; int i = 0; bool go = true; while (i < 3 && go) { go = measure q[i]; i += 1; } c = i;";
    check(THREE, body, &[(1, 0.5), (2, 0.25), (3, 0.25)]);
}

#[test]
fn a_while_loop_reports_what_is_left_at_its_bound() {
    for body in [
        "while (!c[0]) { h q[0]; c[0] = measure q[0]; }",
        "while (true) { h q[0]; c[0] = measure q[0]; if (c[0]) break; }",
    ] {
        let model = Model::from_qasm(&format!("{THREE}{body}"), &LoadOptions::new().while_bound(4)).unwrap();
        assert_register(&model, &[(0, 0.0625), (1, 0.9375)]);
        approx::assert_relative_eq!(distribution(&model, &[model.unfinished.unwrap()])[1], 0.0625, epsilon = 1e-14);
    }
    assert_eq!(translate(THREE).unfinished, None);
}

#[test]
fn control_reveals_the_specified_phase() {
    // With the target in an eigenstate, the control reads 1 with probability sin²(φ/2).
    for (gate, phase) in [
        ("gphase(0.7) q[0]", 0.7),
        ("rz(0.8) q[0], q[1]", 0.4),
        ("U(2*pi, 0, 0) q[0], q[1]", 0.0),
        ("u3(0, 0.2, 0.4) q[0], q[1]", 0.3),
        ("inv @ pow(0.5) @ g q[0], q[1]", 0.25),
        ("pow(-3) @ g q[0], q[1]", 1.5),
    ] {
        let body = format!("gate g a {{ gphase(0.5); s a; }} h q[0]; ctrl @ {gate}; h q[0]; c = measure q;");
        let one = f64::sin(phase / 2.0).powi(2);
        check(THREE, &body, &[(0, 1.0 - one), (1, one)]);
    }
}

#[test]
fn powers_and_inverses_undo_each_other() {
    let gate = "gate g(t) a, b { h a; crx(t) a, b; t b; cx b, a; }";
    check(
        THREE,
        &format!("{gate} for i in [1:3] pow(1.0/3) @ g(1) q[0], q[2]; inv @ g(1) q[0], q[2]; c = measure q;"),
        &[(0, 1.0)],
    );
    check(THREE, "h q[0]; pow(0.5) @ z q[0]; sdg q[0]; h q[0]; pow(2) @ inv @ sx q[1]; c = measure q;", &[(2, 1.0)]);
}

#[test]
fn many_controls_need_no_large_matrix() {
    let controls = (0..10).map(|at| format!("w[{at}], ")).collect::<String>();
    let model = translate(&format!(
        "qubit[11] w; bit c; x w[1:8]; h w[{{0, 9}}]; negctrl @ ctrl(9) @ x {controls} w[10]; c = measure w[10];"
    ));
    assert_register(&model, &[(0, 0.75), (1, 0.25)]);
    assert!(model.steps.iter().all(|step| matches!(step, Instruction::Apply(operation) if operation.wires.len() <= 6)));
    assert_eq!(model.summary().wires.len(), 11);
}

#[test]
fn a_standard_gate_that_is_spelt_out_stays_whole_and_shared() {
    let model =
        translate("qubit[2] q; gate rzz(t) a, b { cx a, b; rz(t) b; cx a, b; } rzz(1) q[0], q[1]; rzz(1) q[1], q[0];");
    let storage = |step: &Instruction| {
        let Instruction::Apply(operation) = step else { panic!("a repeat") };
        let Action::Kraus { operators, .. } = &operation.action else { panic!("not a gate") };
        operators.storage_id()
    };
    assert!(matches!(&model.steps[..], [first, second] if storage(first) == storage(second)));
    check(THREE, "gate z a { x a; } z q[0]; c = measure q;", &[(1, 1.0)]);
    check(
        THREE,
        "gate cx a, b { ctrl @ U(pi, 0, pi) a, b; } h q[0]; h q[1]; cx q[0], q[1]; h q[0:1]; c = measure q;",
        &[(0, 1.0)],
    );
}

#[test]
fn reads_inputs_aliases_physical_qubits_and_timing() {
    let program = "input angle θ; bit[2] c; stretch s; let both = $7 ++ $2;
        @note anything 'here
        box[2 us] { delay[s] $2; rx(θ) both[1]; delay[10dt] both; } c = measure both;";
    let model = Model::from_qasm(program, &LoadOptions::new().input("θ", PI / 3.0)).unwrap();
    assert_register(&model, &[(0, 0.75), (2, 0.25)]);
    assert_eq!(model.wires[0].name, "$2");
}

#[test]
fn includes_are_found_beside_the_file_that_names_them() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    write("main.qasm", &format!("{TWO}include \"mine.inc\"; flip q[2]; measure q -> c;"));
    write("mine.inc", "gate flip a { x a; }");
    assert_register(&Model::load(folder.path().join("main.qasm")).unwrap(), &[(4, 1.0)]);
    write("mine.inc", "include \"mine.inc\";");
    assert!(Model::load(folder.path().join("main.qasm")).unwrap_err().to_string().contains("limit of 16"));
}
