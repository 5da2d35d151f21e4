//! Counters, angles, inputs, arrays and subroutines.

use std::collections::BTreeMap;

use super::*;
use crate::{Engine, Evidence, Query};

#[track_caller]
fn assert_holds(declarations: &str, condition: &str) {
    check(THREE, &format!("{declarations} c[0] = {condition}; c[1] = !({condition});"), &[(1, 1.0)]);
}

#[test]
fn a_counter_costs_only_the_values_that_it_can_take() {
    type Case = (&'static str, &'static str, usize, fn(i128, bool) -> i128);
    let cases: [Case; 10] = [
        ("int n = 0", "if (r) n += 1;", 60, |n, r| n + i128::from(r)),
        ("uint[64] n = 0", "n += r;", 300, |n, r| n + i128::from(r)),
        ("int[32] n = 0", "if (r) n += 1; else n -= 1;", 40, |n, r| if r { n + 1 } else { n - 1 }),
        ("int n = 0", "if (r) n += 1000003;", 40, |n, r| n + 1_000_003 * i128::from(r)),
        ("int n = 0", "n = n + 5 * r - 3;", 40, |n, r| n + 5 * i128::from(r) - 3),
        ("uint n = 0", "if (r) n -= 1;", 30, |n, r| (n - i128::from(r)).rem_euclid(1 << 64)),
        ("uint[3] n = 0", "if (r) n += 3;", 30, |n, r| (n + 3 * i128::from(r)) % 8),
        ("uint n = 1", "if (r) n <<= 1;", 40, |n, r| n << u8::from(r)),
        ("int n = 0", "if (r) n += 1; else n = 0;", 40, |n, r| if r { n + 1 } else { 0 }),
        ("int n = 1", "n = (3 * n + r) % 11;", 20, |n, r| (3 * n + i128::from(r)) % 11),
    ];
    let one = 0.45f64.sin().powi(2);
    for (declaration, update, passes, next) in cases {
        let mut chances = BTreeMap::from([(i128::from(declaration.ends_with('1')), 1.0)]);
        for _ in 0..passes {
            let before = std::mem::take(&mut chances);
            for ((n, p), r) in before.into_iter().flat_map(|entry| [(entry, false), (entry, true)]) {
                *chances.entry(next(n, r)).or_insert(0.0) += p * if r { one } else { 1.0 - one };
            }
        }
        let (&likeliest, &p) = chances.iter().max_by(|a, b| a.1.total_cmp(b.1)).unwrap();
        let model = translate(&format!(
            "qubit q; bit r; {declaration}; for int k in [1:{passes}] {{ reset q; rx(0.9) q; r = measure q; {update} }}
            bit same = n == {likeliest}; bit above = n > {likeliest};"
        ));
        let mut prepared =
            Engine::new().prepare(&model, &Query::probabilities(["same", "above"]), &Evidence::new()).unwrap();
        assert!(prepared.plan().log2_cost < 28.0, "{update}: {}", prepared.plan().log2_cost);
        let above: f64 = chances.range(likeliest + 1..).map(|entry| entry.1).sum();
        let found = prepared.run(&Evidence::new()).unwrap().value.probabilities;
        approx::assert_abs_diff_eq!(found[..], [1.0 - p - above, above, p, 0.0], epsilon = 1e-12);
    }
}

#[test]
fn operators_on_a_counter_agree_with_integers() {
    type Case = (&'static str, fn(i64) -> i64);
    let cases: [Case; 9] = [
        ("n + n", |n| 2 * n),
        ("n * n", |n| n * n),
        ("n - m", |n| n - (n + 9) / 5),
        ("~n >> 1", |n| !n >> 1),
        ("n / 4 + n % 4", |n| n / 4 + n % 4),
        ("n & 6 ^ 1", |n| n & 6 ^ 1),
        ("n[1:3]", |n| n >> 1),
        ("popcount(n)", |n| n.count_ones().into()),
        ("n in {-4, 11} || n in [20:2:26]", |n| matches!(n, -4 | 11 | 26).into()),
    ];
    for (expression, expected) in cases {
        let model = translate(&format!("{THREE} h q; bit[3] m = measure q; int n = 5 * m - 9; c = {expression};"));
        let variables = ["m[2]", "m[1]", "m[0]", "c[2]", "c[1]", "c[0]"].map(|name| model.variable(name).unwrap());
        let table = distribution(&model, &variables);
        let cell = |m: usize| table[8 * m + expected(5 * m as i64 - 9).rem_euclid(8) as usize];
        assert!((0..8).all(|m| (cell(m) - 0.125).abs() < 1e-12), "{expression}");
    }
}

#[test]
fn an_angle_is_a_word_that_wraps() {
    let angles = "angle[4] a = 7 * (pi / 8); angle[4] b = pi / 8; angle[4] d = 5 * (pi / 4); uint[4] two = 2;";
    for condition in [
        "a + b == pi",
        "b - a == d",
        r#"bit[4](a / two) == "0011""#,
        "two * d == pi / 2",
        "d / b == 10",
        r#"bit[4](-b) == "1111""#,
        "a << 1 == 14 * (pi / 8) && d >> 2 == pi / 4",
        "(~a | b) == 9 * (pi / 8)",
        "rotl(d, 1) == 5 * (pi / 8) && popcount(a) == 3 && d[3]",
        "2 * d < d",
        r#"bit[2](angle[2](d)) == "10" && bit[3](angle[3](a)) == "100" && bit[6](angle[6](b)) == "000100""#,
        "float(a + d) == pi / 8",
    ] {
        assert_holds(angles, condition);
    }
    check(THREE, "angle[2] a; h q[0]; a[0] = measure q[0]; c = bit[2](3 * a);", &[(0, 0.5), (3, 0.5)]);
}

#[test]
fn an_integer_of_no_stated_size_has_64_bits() {
    assert_holds("uint n = 0;", "~n == 18446744073709551615 && ~n >> 63 == 1");
    assert_holds("int n = 1;", "n << 63 < 0 && n << 64 == 0 && ~n == -2");
}

#[test]
fn an_input_is_read_as_its_type_says() {
    let with = |declaration: &str, text: &str, condition: &str| {
        let options = LoadOptions::new().input_text("t", text)?;
        Model::from_qasm(&format!("input {declaration} t; bit c = {condition};"), &options)
    };
    for (declaration, text, condition) in [
        ("bit[4]", "0110", "t == 6"),
        ("bit[4]", "11", "t == 11"),
        ("bit[2]", "11", "t == 3"),
        ("uint[8]", "0110", "t == 110"),
        ("uint[8]", "0xff", "t == 255"),
        ("uint", "18446744073709551615", "~t == 0"),
        ("int", "-9007199254740993", "t == -9007199254740993"),
        ("int[4]", "-8", "t == -8"),
        ("bool", "true", "t"),
        ("angle[3]", "pi", "t[2]"),
        ("float", "π / 2", "t == pi / 2"),
    ] {
        assert_register(&with(declaration, text, condition).unwrap(), &[(1, 1.0)]);
    }
    for (declaration, text) in
        [("uint[2]", "5"), ("uint", "-1"), ("int[4]", "8"), ("bit[4]", "110"), ("bool", "2"), ("int", "0.5")]
    {
        assert!(with(declaration, text, "t").unwrap_err().to_string().contains(&format!("`t` cannot be {text}")));
    }
}

#[test]
fn arrays_are_indexed_sliced_and_shared() {
    let arrays = "array[int[8], 2, 3] a = {{1, 2, 3}, {4, 5, 6}}; array[int[8], 2] b = a[:, 1]; int total;";
    for (steps, condition) in [
        ("", "a[1, 0] == 4 && a[0][-1] == 3 && b[1] == 5 && a[1, 2][1]"),
        ("", "sizeof(a) == 2 && sizeof(a, 1) == 3 && sizeof(a[0, 1:2]) == 2"),
        ("a[0, 0:1] = b; b[0] += 1; a[1, 1][7] = 1;", "a[0, 0] == 2 && b[0] == 3 && a[1, 1] == -123"),
        ("array[int[8], 5] d = b ++ a[0]; for int n in d total += n;", "total == 13"),
        ("def clear(mutable array[int[8], #dim = 1] x) { x[0] = 0; } clear(a[1, 1:2]);", "a[1, 1] == 0"),
    ] {
        assert_holds(&format!("{arrays} {steps}"), condition);
    }
    let lookup = "array[uint[3], 4] a = {3, 0, 6, 5}; h q; bit[2] m = measure q[0:1];";
    check(THREE, &format!("{lookup} c = a[m];"), &[(3, 0.25), (0, 0.25), (6, 0.25), (5, 0.25)]);
    check(THREE, &format!("{lookup} a[m] = 1; c = a[2];"), &[(1, 0.25), (6, 0.75)]);
}

#[test]
fn a_subroutine_returns_from_wherever_a_run_has_got_to() {
    let first = "def first(qubit[3] a) -> uint[2] { for int i in [0:2] { h a[i]; bit b = measure a[i]; if (b) return i; } return 3; }";
    check(THREE, &format!("{first} c = first(q);"), &[(0, 0.5), (1, 0.25), (2, 0.125), (3, 0.125)]);
    let early = "def early(qubit a) { while (true) { for int i in [0:1] { h a; bit b = measure a; if (b) return; } break; } x q[1]; }";
    check(THREE, &format!("{early} early(q[0]); x q[2]; c = measure q;"), &[(5, 0.75), (6, 0.25)]);
    assert_holds(
        "def f(int n) -> int { for int i in {n} { if (i < 2) return 1; } return n * f(n - 1); }",
        "f(5) == 120",
    );
    assert_holds(
        "int n = 1; def f(int n, bit b) -> int { n += 1; b = 1; return n; } bit b;",
        "f(n, b) == 2 && n == 1 && !b",
    );
    let flip = "def flip(qubit a) -> bit { x a; return measure a; } h q[0]; bit m = measure q[0]; bool both = m && flip(q[1]);";
    check(THREE, &format!("{flip} c = measure q;"), &[(0, 0.5), (3, 0.5)]);
}
