//! The everyday commands: their JSON, their files and their pictures.

use std::io::Read;
use std::process::Stdio;

use approx::assert_abs_diff_eq;
use qfg::{ArrayValues, Complex64, Tensor};
use serde_json::json;

use crate::support::{Folder, numbers};

#[test]
fn a_saved_matrix_evolves_on_every_backend() {
    const SIZE: usize = 67;
    let model = format!(
        r#"wires = {{ x = {SIZE} }}
        steps = [{{ repeat = 6, steps = [{{ unitary = "u.npy", on = ["x"] }}] }}, {{ measure = ["x"], to = "y" }}]"#
    );
    let folder = Folder::new().with("model.toml", model);
    // The Fourier transform with its rows moved on by one. Twice the transform alone is a reflection.
    let entry = |at: usize| {
        Complex64::cis(std::f64::consts::TAU * (at / SIZE * (at % SIZE + 1)) as f64 / SIZE as f64)
            / (SIZE as f64).sqrt()
    };
    let matrix: Vec<Complex64> = (0..SIZE * SIZE).map(entry).collect();
    qfg::write_array(folder.path("u.npy"), &[SIZE; 2], ArrayValues::Complex(&matrix)).unwrap();
    let mut state: Vec<Complex64> = (0..SIZE).map(|at| f64::from(at == 0).into()).collect();
    for _ in 0..6 {
        state = matrix.chunks(SIZE).map(|row| row.iter().zip(&state).map(|(a, b)| a * b).sum()).collect();
    }
    let wanted: Vec<f64> = state.iter().map(Complex64::norm_sqr).collect();
    for (backend, precision) in [("reference", "f64"), ("cpu", "f64"), ("cpu", "f32"), ("gpu", "f32")] {
        let answer = folder.json(&format!("prob model.toml --backend {backend} --precision {precision}"));
        assert_eq!(
            (&answer["backend"], &answer["precision"], &answer["variables"]),
            (&json!(backend), &json!(precision), &json!(["y"]))
        );
        assert_abs_diff_eq!(
            numbers(&answer["p"])[..],
            wanted[..],
            epsilon = if precision == "f32" { 1e-5 } else { 1e-12 }
        );
    }
}

#[test]
fn arrays_go_to_files_in_place_of_the_output() {
    let folder = Folder::new();
    let answer = folder.json("prob examples/bell.toml --out p.npy");
    assert!(answer.get("p").is_none() && answer["out"] == "p.npy");
    let saved = Tensor::load(folder.path("p.npy")).unwrap();
    assert_eq!(saved.shape(), [2, 2]);
    assert_abs_diff_eq!(saved.entries()[1].re, 0.025, epsilon = 1e-12);
    folder.text("state examples/bell.toml --on b --given x=1 --out rho.csv");
    assert_eq!(folder.read("rho.csv").lines().count(), 2);
    folder.refuses("prob examples/bell.toml --out nowhere/p.npy", 1, &["no folder nowhere"]);
    folder.refuses("prob examples/bell.toml --out p.txt", 2, &[".npy or .csv"]);
}

#[test]
fn a_batch_puts_a_leading_axis_on_each_array() {
    let flips = "wires = { q = 2 }\nsteps = [{ repeat = 2, steps = [{ unitary = 'H', on = ['q'] }, { measure = ['q'], to = 'y' }] }]";
    let folder = Folder::new().with("flips.toml", flips).with("y.csv", "1,0\n0,1\n1,-1\n");
    let json = |command: &str| folder.json(&format!("{command} flips.toml --record y=y.csv"));
    let assert_array = |command: &str, shape: &[f64], entries: &[f64]| {
        let out = json(command);
        assert_eq!(numbers(&out["shape"]), shape);
        assert_abs_diff_eq!(numbers(&out["re"])[..], entries, epsilon = 1e-12);
        assert_abs_diff_eq!(numbers(&out["log10_evidence"])[..], [0.25f64, 0.25, 0.5].map(f64::log10), epsilon = 1e-12);
    };
    assert_array("state", &[3.0, 2.0, 2.0], &[1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.5, 0.0, 0.0, 0.5]);
    assert_array("expect --observable Z", &[3.0, 1.0], &[1.0, -1.0, 0.0]);
    assert_array("expect --observable Z --each", &[3.0, 2.0, 1.0], &[-1.0, 1.0, 1.0, -1.0, -1.0, 0.0]);
    let last = numbers(&json("marginals")["marginals"]["y@1"]);
    assert_abs_diff_eq!(last[..], [1.0, 0.0, 0.0, 1.0, 0.5, 0.5], epsilon = 1e-12);
    json("marginals --out each.csv");
    assert_eq!(folder.read("each.csv").lines().count(), 6);
}

#[test]
fn sampled_records_read_back_with_the_probabilities_that_they_were_drawn_with() {
    let folder = Folder::new();
    for file in ["records.npy", "records.csv"] {
        let drawn = folder.json(&format!("sample examples/quantum_jumps.toml --of y --shots 3 --seed 5 --out {file}"));
        let read = folder.json(&format!("likelihood examples/quantum_jumps.toml --record y={file}"));
        assert_abs_diff_eq!(numbers(&read["log10_evidence"])[..], numbers(&drawn["log10_p"])[..], epsilon = 1e-8);
    }
    folder.refuses("sample examples/quantum_jumps.toml --record y=records.npy", 1, &["one record", "likelihood"]);
    let drawn = folder.json("sample examples/teleportation.qasm --of sent,received --shots 4 --out bits.csv");
    let read = folder.json("likelihood examples/teleportation.qasm --record sent,received=bits.csv");
    assert_abs_diff_eq!(numbers(&read["log10_evidence"])[..], numbers(&drawn["log10_p"])[..], epsilon = 1e-10);
    let folder = folder.with("padded.csv", "Run 7,\n,\n0,1\n,\n1,1\n,\n,\n");
    let padded = numbers(&folder.json("likelihood examples/bell.toml --record x,y=padded.csv")["log10_evidence"]);
    assert_abs_diff_eq!(padded[..], [0.025, 1.0, 0.475].map(f64::log10)[..], epsilon = 1e-10);
    let shots =
        |seed: u64| folder.json(&format!("sample examples/bell.toml --shots 40 --seed {seed}"))["samples"].clone();
    assert!(shots(1) == shots(1) && shots(1) != shots(2));
}

#[test]
fn plots_keep_names_as_text() {
    let model = json!({"wires": {"q": 2}, "steps": [{"repeat": 3, "steps": [{"unitary": "H", "on": ["q"]}, {"measure": ["q"], "to": "<b>&y"}]}], "tensors": {"<Z>": [[1, 0], [0, -1]]}});
    let folder = Folder::new().with("model.json", model.to_string());
    for (command, text) in
        [("prob", "&lt;b&gt;&amp;y"), ("marginals", "&lt;b&gt;&amp;y"), ("expect --each --observable <Z>", "&lt;Z&gt;")]
    {
        folder.text(&format!("{command} model.json --plot picture.svg"));
        let picture = folder.read("picture.svg");
        assert!(
            picture.contains(text) && !["<b>", "<Z>", "NaN", "inf"].iter().any(|bad| picture.contains(bad)),
            "{picture}"
        );
    }
}

#[test]
fn a_partition_sum_past_f64_comes_with_its_scale() {
    let model = json!({"variables": {"x": 2}, "factors": vec![json!({"table": [1e200, "1e200i"], "on": ["x"]}); 5]});
    let answer = Folder::new().with("model.json", model.to_string()).json("contract model.json");
    for part in ["re", "im"] {
        assert_abs_diff_eq!(
            numbers(&answer[part])[0].log10() + answer["log10_scale"].as_f64().unwrap(),
            1000.0,
            epsilon = 1e-9
        );
    }
}

#[test]
fn a_bare_network_is_planned_for_the_fewest_multiply_adds() {
    let network =
        json!({"inputs": [["a", "b"], ["b", "c"], ["c"]], "output": ["a"], "size_dict": {"a": 64, "b": 64, "c": 64}});
    let plan = Folder::new().with("network.json", network.to_string()).json("plan network.json");
    assert_eq!((&plan["log2_cost"], &plan["log2_largest"], &plan["slices"]), (&json!(13.0), &json!(6.0), &json!(1)));
    assert_eq!(plan["path"].as_array().unwrap().len(), 2);
}

fn ghz(qubits: usize) -> String {
    let chain: String = (1..qubits).map(|at| format!("cx q[{}],q[{at}];", at - 1)).collect();
    format!(
        r#"OPENQASM 2.0; include "qelib1.inc"; qreg q[{qubits}]; creg c[{qubits}]; h q[0]; {chain} measure q -> c;"#
    )
}

#[test]
fn a_wide_circuit_lists_its_most_probable_outcomes() {
    let flat = r#"OPENQASM 2.0; include "qelib1.inc"; qreg q[60]; creg c[60]; h q; measure q -> c;"#;
    let folder = Folder::new().with("ghz.qasm", ghz(255)).with("flat.qasm", flat);
    let answer = folder.json("prob ghz.qasm");
    let texts: Vec<&str> =
        answer["top"].as_array().unwrap().iter().map(|outcome| outcome["text"].as_str().unwrap()).collect();
    assert_eq!(texts, ["0".repeat(255), "1".repeat(255)]);
    assert_abs_diff_eq!(answer["mass"].as_f64().unwrap(), 1.0, epsilon = 1e-12);
    // 2^255 − 1.
    let all_ones = "57896044618658097711785492504343953926634992332820282019728792003956564819967";
    assert_abs_diff_eq!(
        numbers(&folder.json(&format!("likelihood ghz.qasm --given c={all_ones}"))["log10_evidence"])[0],
        0.5f64.log10(),
        epsilon = 1e-12
    );
    let folder = folder.with("narrower.qasm", flat.replace("60", "21"));
    assert_eq!(folder.json("prob narrower.qasm --precision f32 --top 3")["top"].as_array().unwrap().len(), 3);
    folder.refuses("prob flat.qasm", 1, &["too flat", "--of", "sample"]);
}

#[test]
fn teleportation_delivers_the_state_whatever_was_sent() {
    for sent in 0..4 {
        let answer = Folder::new().json(&format!("prob examples/teleportation.qasm --of received --given sent={sent}"));
        assert_abs_diff_eq!(numbers(&answer["p"])[1], 0.4f64.sin().powi(2), epsilon = 1e-12);
        assert_abs_diff_eq!(answer["log10_evidence"].as_f64().unwrap(), 0.25f64.log10(), epsilon = 1e-12);
    }
}

#[test]
fn post_selected_syndrome_extraction_matches_its_markov_chain() {
    // The noise only flips bits, so the weights of the eight data words with quiet syndromes follow a small chain.
    let chance = |flips: usize, bits: i32, p: f64| {
        p.powi(flips.count_ones() as i32) * (1.0 - p).powi(bits - flips.count_ones() as i32)
    };
    let mut weights: Vec<f64> = (0..8).map(|word| f64::from(word == 7)).collect();
    for _ in 0..3 {
        let reached = |word: usize| (0..8).map(|from| weights[from] * chance(from ^ word, 3, 0.05)).sum::<f64>();
        weights = (0..8).map(|word| reached(word) * chance((word ^ word >> 1) & 3, 2, 0.02)).collect();
    }
    let total: f64 = weights.iter().sum();
    let answer = Folder::new()
        .json("prob examples/syndromes.qasm --noise examples/syndromes.noise.toml --of result --given syndromes=0");
    assert_abs_diff_eq!(
        numbers(&answer["p"])[..],
        weights.iter().map(|weight| weight / total).collect::<Vec<_>>()[..],
        epsilon = 1e-12
    );
    assert_abs_diff_eq!(answer["log10_evidence"].as_f64().unwrap(), total.log10(), epsilon = 1e-12);
}

#[test]
fn a_while_loop_reports_what_its_bound_cuts_off() {
    let program = r#"OPENQASM 3; include "stdgates.inc"; input float theta; qubit q; bit b; while (!b) { reset q; rx(theta) q; b = measure q; }"#;
    let answer = Folder::new().with("loop.qasm", program).json("prob loop.qasm --set theta=1 --loop-bound 5");
    assert_abs_diff_eq!(answer["unfinished"].as_f64().unwrap(), 0.5f64.cos().powi(10), epsilon = 1e-12);
}

#[test]
fn a_closed_pipe_is_no_error() {
    let folder = Folder::new();
    let mut child = folder
        .command("sample examples/bell.toml --shots 100000")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}

#[test]
fn bench_checks_the_kernels_and_remembers_its_tuning() {
    let folder = Folder::new();
    let output = folder.command("bench --quick --precision f32 --json").output().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert_eq!(serde_json::from_str::<serde_json::Value>(&folder.read("tuning.json")).unwrap()["version"], 1);
    assert_abs_diff_eq!(
        numbers(&folder.json("prob examples/bell.toml --backend gpu --precision f32")["p"])[0],
        0.475,
        epsilon = 1e-6
    );
}

#[test]
fn devices_and_completions_are_listed() {
    let folder = Folder::new();
    assert!(
        !folder.json("devices")["adapters"].as_array().unwrap().is_empty(),
        "install a Vulkan driver, such as Debian's mesa-vulkan-drivers"
    );
    assert!(folder.text("completions bash").contains("--picture"));
}
