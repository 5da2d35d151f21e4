//! `qfg channel`, `qfg decode` and `qfg wigner`.

use serde_json::{Value, json};

use crate::support::{Folder, numbers};

#[track_caller]
fn assert_numbers(list: &Value, expected: &[f64]) {
    let found = numbers(list);
    let close = found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-9);
    assert!(close, "{found:?} is not {expected:?}");
}

#[test]
fn channel_gives_a_decay_in_each_form() {
    let folder = Folder::new();
    let form = |form: &str| folder.json(&format!("channel examples/paper/interaction.toml --in atom --form {form}"));
    let liouville = [1.0, 0.0, 0.0, 0.36, 0.0, 0.8, 0.0, 0.0, 0.0, 0.0, 0.8, 0.0, 0.0, 0.0, 0.0, 0.64];
    assert_numbers(&form("liouville")["re"], &liouville);
    let choi = [1.0, 0.0, 0.0, 0.8, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.36, 0.0, 0.8, 0.0, 0.0, 0.64];
    assert_numbers(&form("choi")["re"], &choi);
    assert_numbers(&form("kraus")["re"], &[1.0, 0.0, 0.0, 0.8, 0.0, 0.6, 0.0, 0.0]);
    let pauli = form("pauli");
    assert_numbers(&pauli["re"], &[0.9, 0.0, 0.0, 0.1, 0.0, 0.3, 0.0, 0.0]);
    assert_numbers(&pauli["im"], &[0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.3, 0.0]);
    assert_eq!((&pauli["shape"], &pauli["log10_scale"]), (&json!([2, 4]), &json!(0.0)));
}

#[test]
fn saved_kraus_operators_make_the_same_channel() {
    let folder = Folder::new().with(
        "again.toml",
        r#"wires = { q = 2 }
        steps = [{ channel = "k.npy", on = ["q"] }]"#,
    );
    let original = "channel examples/paper/interaction.toml --in atom";
    folder.text(&format!("{original} --form kraus --out k.npy"));
    assert_numbers(&folder.json("channel again.toml")["re"], &numbers(&folder.json(original)["re"]));
}

#[test]
fn impossible_evidence_gives_the_zero_map_and_nothing_to_decode() {
    let (folder, impossible) = (Folder::new(), "examples/codes/shor.toml --in q1 --given y1=1");
    let map = folder.json(&format!("channel {impossible}"));
    assert_eq!((numbers(&map["re"]), &map["log10_evidence"]), (vec![0.0; 16], &Value::Null));
    assert!(folder.text(&format!("channel {impossible} --form kraus")).contains("zero map"));
    assert_eq!(folder.json(&format!("channel {impossible} --form pauli --out none.csv"))["shape"], json!([0, 4]));
    folder.refuses(&format!("decode {impossible}"), 1, &["shor.toml", "probability 0"]);
}

#[test]
fn decode_reports_each_syndrome_of_a_batch() {
    let folder = Folder::new().with("y1.csv", "1\n0\n").with("y2.csv", "1\n-1\n");
    let command = "decode examples/codes/repetition3.toml --in q1 --record y1=y1.csv --record y2=y2.csv";
    let decoding = folder.json(&format!("{command} --form pauli"));
    let [flipped, gapped] = &decoding["syndromes"].as_array().unwrap()[..] else { panic!("{decoding}") };
    assert_eq!((&flipped["correction"], &gapped["values"]), (&json!("X"), &json!([0, null])));
    assert_numbers(&json!([flipped["p"], flipped["failure"], gapped["p"]]), &[0.09, 0.1, 0.82]);
    assert_numbers(&flipped["channel"]["re"], &[0.0, 0.081f64.sqrt(), 0.0, 0.0, 0.009f64.sqrt(), 0.0, 0.0, 0.0]);
    assert!(folder.text(command).contains("2       0?     0.820000     I"), "{}", folder.text(command));

    folder.text(&format!("{command} --out table.csv"));
    let last = format!("[{}]", folder.read("table.csv").lines().last().unwrap());
    assert_numbers(&serde_json::from_str(&last).unwrap(), &[1.0, 0.0, -1.0, 0.82f64.log10(), 0.0, 0.01 / 0.82]);
}

#[test]
fn decode_takes_a_circuit_and_a_classical_message() {
    let circuit = r#"OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; creg c[1];
        h q[1]; cy q[1], q[0]; measure q[1] -> c[0];"#;
    let folder = Folder::new().with("kick.qasm", circuit).with("y.csv", "1,0,0,1,0,1,0");
    let kicks = folder.json("decode kick.qasm --in q[0]");
    assert_eq!([0, 1].map(|at| kicks["syndromes"][at]["correction"].clone()), [json!("I"), json!("Y")]);
    let word = folder.json("decode examples/codes/hamming.toml --message x1,x2,x3,x4 --record y=y.csv");
    assert_eq!(word["syndromes"][0]["best"], json!([1, 0, 1, 1]));
}

#[test]
fn wigner_prints_saves_and_draws() {
    let folder = Folder::new();
    let discrete = folder.json("wigner examples/paper/qutrit.toml --plot w.svg");
    assert_numbers(&discrete["w"], &[0.36, 0.36, 0.36, 0.96, -0.48, -0.48, 0.64, 0.64, 0.64].map(|w| w / 3.0));
    // The highest value is the deepest blue, in the middle third from the left and the lowest third.
    assert!(folder.read("w.svg").contains(r##"M253.33 366.67H426.67V540.00H253.33z" fill="#0550a0""##));

    let grid = folder.json("wigner examples/paper/cat.toml --fock --extent 2 --points 3 --out w.csv");
    assert_numbers(&grid["q"], &[-2.0, 0.0, 2.0]);
    let origin: f64 = folder.read("w.csv").lines().nth(1).unwrap().split(',').nth(1).unwrap().parse().unwrap();
    assert!((origin - std::f64::consts::FRAC_1_PI).abs() < 1e-9, "an even state has 1/π there, not {origin}");
}

#[test]
fn requests_that_make_no_sense_say_why() {
    let many = r#"wires = { q = 2, r = 2 }
        steps = [{ repeat = 80, steps = [{ unitary = "H", on = ["r"] }, { measure = ["r"], to = "y" }] }]"#;
    let folder = Folder::new().with("many.toml", many);
    folder.refuses("channel examples/paper/interaction.toml --in atm", 1, &["interaction.toml", "`atom`"]);
    folder.refuses("channel examples/paper/interaction.toml --in atom,atom", 1, &["twice"]);
    folder.refuses("channel examples/paper/qutrit.toml --form pauli", 1, &["qubits", "dimension 3"]);
    folder.refuses("decode examples/codes/shor.toml", 2, &["--in"]);
    folder.refuses("decode examples/codes/shor.toml --in q1 --on q1,q2", 1, &["dimension 2 to 4"]);
    folder.refuses("decode many.toml --in q", 1, &["2^80 syndromes", "--record"]);
    folder.refuses("wigner examples/paper/cat.toml", 1, &["odd", "--fock"]);
    folder.refuses("wigner examples/paper/cat.toml --points 9", 2, &["--fock"]);
    folder.refuses("wigner examples/paper/cat.toml --fock --extent 0", 2, &["--extent"]);
}
