//! Bad input ends with status 1 and a message that names the file, the place and the cause.

use qfg::{ArrayValues, Complex64};

use crate::support::Folder;

fn with_step(step: &str) -> Folder {
    Folder::new().with(
        "m.toml",
        format!(
            r#"wires = {{ qubit = 2 }}
        steps = [{{ measure = ["qubit"], to = "first" }}, {step}, {{ measure = ["qubit"], to = "y" }}]"#
        ),
    )
}

#[test]
fn bad_steps() {
    for (step, cause) in [
        (r#"{ unitary = "CNOT", on = ["qubit"] }"#, "shape [4, 4]"),
        (r#"{ unitary = [[1, 1], [0, 1]], on = ["qubit"] }"#, "not unitary"),
        (r#"{ channel = [[[1, 0], [0, 0.5]]], on = ["qubit"] }"#, "do not preserve the trace"),
        (r#"{ unitary = "H", on = ["qbit"] }"#, "did you mean `qubit`?"),
        (r#"{ unitary = "H", om = ["qubit"] }"#, "did you mean `on`?"),
        (r#"{ unitary = "absent.npy", on = ["qubit"] }"#, "absent.npy"),
    ] {
        with_step(step).refuses("prob m.toml", 1, &["m.toml", "step 2", cause]);
    }
}

#[test]
fn bad_arrays() {
    let folder = with_step(r#"{ unitary = "u.npy", on = ["qubit"] }"#);
    qfg::write_array(
        folder.path("u.npy"),
        &[2, 2],
        ArrayValues::Complex(&[1.0, 0.0, f64::NAN, 1.0].map(Complex64::from)),
    )
    .unwrap();
    folder.refuses("check m.toml", 1, &["m.toml", "step 2", "u.npy", "[1, 0]", "NaN"]);
    let bytes = std::fs::read(folder.path("u.npy")).unwrap();
    folder.with("u.npy", &bytes[..bytes.len() - 5]).refuses(
        "check m.toml",
        1,
        &["m.toml", "step 2", "u.npy", "cut short"],
    );
}

#[test]
fn bad_questions() {
    let folder = with_step(r#"{ reset = ["qubit"] }"#).with("record.csv", "5\n");
    for (arguments, cause) in [
        ("prob m.toml --given first=1", "probability 0"),
        ("prob m.toml --given first=7", "cannot be 7"),
        ("prob m.toml --given first=0,first=1", "both 0 and 1"),
        ("prob m.toml --of frist", "did you mean `first`?"),
        ("prob m.toml --of y@1", "no `y@1`"),
        ("state m.toml --on qubit,qubit", "twice"),
        ("expect m.toml --observable Z[qbit]", "did you mean `qubit`?"),
        ("expect m.toml --observable CZ", "[2, 2]"),
        ("expect m.toml --observable Z --each", "no `repeat`"),
        ("sample m.toml --shots 99999999999999", "memory"),
    ] {
        folder.refuses(arguments, 1, &["m.toml", cause]);
    }
    folder.refuses("check m.toml --record y=record.csv", 1, &["record.csv", "row 1", "5"]);
    folder.refuses("prob m.toml --given first", 1, &["NAME=VALUE"]);
    folder.refuses("prob m.toml --memory lots", 2, &["512MiB"]);
}

#[test]
fn bad_uai_evidence_names_its_own_file() {
    let folder = Folder::new().with("m.uai", "MARKOV 1 2 1 1 0 2 0.5 0.5").with("m.evid", "1 0 5");
    folder.refuses("prob m.uai --evidence m.evid", 1, &["m.evid", "`x0` cannot be 5"]);
}

#[test]
fn sizes_past_memory() {
    let model = r#"wires = { x = 4000000000000 }
        steps = [{ measure = ["x"], to = "y" }]"#;
    let folder = Folder::new().with("m.toml", model);
    for command in ["prob", "state", "marginals", "sample"] {
        folder.refuses(&format!("{command} m.toml"), 1, &["m.toml", "memory"]);
    }
}

#[test]
fn advice_comes_with_its_flags() {
    // All pairs of 60 variables are joined, so every order makes a table over all of them.
    let pairs: Vec<String> = (0..60).flat_map(|a| (0..a).map(move |b| format!("2 {b} {a}"))).collect();
    let tables = "4 2 1 1 3 ".repeat(pairs.len());
    let folder = with_step(r#"{ unitary = "H", on = ["qubit"] }"#)
        .with("clique.uai", format!("MARKOV 60 {} {} {} {tables}", "2 ".repeat(60), pairs.len(), pairs.join(" ")))
        .with("input.qasm", "OPENQASM 3; input float theta; qubit q; U(theta, 0, 0) q;");
    for (arguments, help) in [
        ("prob clique.uai --of x0 --seconds 0", "help: use `qfg plan`, --seconds or --force"),
        ("prob clique.uai --out p.npy", "help: use --of, `qfg prob --top` or `qfg sample`"),
        ("state m.toml --memory 1", "help: use --memory"),
        ("wigner m.toml", "help: use --fock"),
        ("state input.qasm", "help: use --set NAME=NUMBER"),
    ] {
        folder.refuses(arguments, 1, &[help]);
    }
}
