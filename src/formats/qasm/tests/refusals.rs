//! Programs that are wrong, unsupported or too large.

use super::*;
use crate::error::{Error, ErrorKind};

fn refusal(body: &str) -> Error {
    Model::from_qasm(&format!("{THREE}{body}"), &LoadOptions::new()).map(drop).expect_err(body)
}

#[test]
fn an_error_shows_its_line_and_column() {
    let error = refusal("h q;\n  cx q[0], qq[1];");
    assert_eq!(error.place(), Some("line 3, column 12"));
    assert!(error.to_string().ends_with("3 │   cx q[0], qq[1];\n  │            ^^"), "{error}");
    assert_eq!(refusal("h q\nx q;").place(), Some("line 2, column 4"));
}

#[test]
fn mistakes_are_named() {
    for (body, cause) in [
        ("x q[3];", "outside a register of size 3"),
        ("cx q[0], q;", "given `q[0]` twice"),
        ("cx q[0:1], q;", "different sizes"),
        ("rx q;", "takes 1 parameter, not 0"),
        ("ctrl @ x q[0];", "`ctrl @ x` takes 2 qubits"),
        ("c[0] = measure q;", "3 qubit(s) cannot be measured into 1"),
        ("gate g a { g a; }", "unknown gate `g`"),
        ("gate g a { x q; } g q[0];", "unknown name `q`"),
        ("gate g a { reset a; }", "only gates"),
        ("bit q;", "declared twice"),
        ("const int n = 1; n = 2;", "cannot be assigned"),
        ("rx(1.0 / 0) q;", "not a finite number"),
        ("input float t;", "has no value"),
        ("break;", "need a loop"),
        ("def f() { break; } for int i in [0:1] f();", "need a loop"),
        ("return;", "needs a subroutine"),
        ("def f(int n) -> int { if (n > 0) return 1; } x q[f(0)];", "without returning a value"),
        ("def f(qubit[2] a) {} f(q);", "2 qubit(s), and is given 3"),
        ("def f(qubit a) {} f(q[0], 1);", "takes 1 argument(s), not 2"),
        ("array[int, 2] a = {1, 2, 3};", "shape [3], and needs [2]"),
        ("array[int, 2] a; a[2] = 1;", "index 2 is outside"),
        ("array[int, 2] a; rx(a) q;", "found an array"),
        ("def f(readonly array[int, #dim = 1] b) { b[0] = 1; } array[int, 2] a; f(a);", "cannot be assigned"),
        ("x q[0:3];", "index 3 is outside"),
        ("#pragma braket noise bitflip(0.1) q[0]", "did you mean `bit_flip`"),
        ("#pragma braket noise two_qubit_dephasing(0.1) q[0]", "cannot act on 1 qubit"),
        ("#pragma braket unitary([[1, 1], [0, 1]]) q[0]", "preserve the trace"),
        ("/* x q;", "never closed"),
    ] {
        let message = refusal(body).to_string();
        assert!(message.contains(cause), "{message}");
    }
    assert!(Model::from_qasm(THREE, &LoadOptions::new().input("t", 1.0)).is_err());
}

#[test]
fn what_is_not_translated_is_refused_by_name() {
    for (body, name) in [
        ("defcal x $0 { play(d0, ~?); }", "defcal"),
        ("extern f(int) -> int;", "extern"),
        ("array[complex[float], 2] a;", "complex"),
        ("opaque magic a; magic q;", "magic"),
        ("c = measure q; rx(c * 0.5) q;", "depends on a measurement"),
    ] {
        let error = refusal(body);
        assert!(
            error.kind() == ErrorKind::Unsupported && error.to_string().lines().next().unwrap().contains(name),
            "{error}"
        );
    }
}

#[test]
fn programs_past_the_limits_are_refused_without_being_unrolled() {
    let gates = |calls: usize, depth: usize| {
        let chain: String =
            (1..=depth).map(|at| format!("gate g{at} a {{ {} }}", format!("g{} a;", at - 1).repeat(calls))).collect();
        format!("gate g0 a {{ x a; }} {chain} g{depth} q;")
    };
    for body in [
        gates(2, 60),
        gates(1, 500).replace("a; }", "a; barrier a; }").replace("{ g", "{ inv @ g"),
        format!("rx({}1) q;", "(".repeat(10_000)),
        format!("rx({}1) q;", "-".repeat(10_000)),
        format!("x q{};", "[0]".repeat(10_000)),
        "if (c) {".repeat(10_000),
        "for int i in [0:1000000000000] x q;".to_owned(),
        "qubit[4000000000] w;".to_owned(),
        "array[int, 100000, 100000] a;".to_owned(),
        "def f() { f(); } f();".to_owned(),
        format!("def f() -> int {{ return {}f(){}; }} f();", "abs(".repeat(80), ")".repeat(80)),
        format!("c = c{};", " in {1}".repeat(10_000)),
        "gate g a { h a; t a; } qubit[7] w; gate k a, b, c, d, e, f, h { g a; } pow(1e15) @ k w[0], w[1], w[2], w[3], w[4], w[5], w[6];".to_owned(),
    ] {
        assert_eq!(refusal(&body).kind(), ErrorKind::TooLarge);
    }
}

#[test]
fn programs_at_the_limits_fit_on_a_small_stack() {
    let chain: String = (1..98).map(|at| format!("gate g{at} a {{ inv @ g{} a; }}", at - 1)).collect();
    let angle = format!("{}pi{}", "abs(".repeat(96), ")".repeat(96));
    check(THREE, &format!("gate g0 a {{ rx({angle}) a; }} {chain} g97 q[0]; c = measure q;"), &[(1, 1.0)]);
    let long = format!("{} rx(0{}) q[0]; c = measure q;", "// a comment\n".repeat(20_000), " + pi".repeat(20_001));
    check(THREE, &long, &[(1, 1.0)]);
}
