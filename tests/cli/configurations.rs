//! `estimate`, `paths` and `draw`.

use serde_json::{Value, json};

use crate::support::{Folder, numbers};

const EXAMPLES: &str = "examples/configurations";

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn every_method_estimates_what_contract_computes() {
    let folder = Folder::new();
    let exact = folder.json(&format!("contract {EXAMPLES}/ising.toml"));
    for method in ["uniform", "magnitude", "tempered"] {
        let samples = if method == "uniform" { 4000 } else { 300 };
        let found = folder.json(&format!("estimate {EXAMPLES}/ising.toml --method {method} --samples {samples}"));
        let [re, im] = ["re", "im"].map(|part| number(&found[part]) - number(&exact[part][0]));
        assert!(re.hypot(im) < 3.0 * number(&found["standard_error"]), "{found}");
        assert_eq!([&found["method"], &found["backend"], &found["precision"]], [method, "cpu", "f64"]);
        assert_eq!(found["reliable"], true);
    }
}

#[test]
fn estimate_gives_a_conditional_distribution() {
    let (folder, question) = (Folder::new(), "examples/teleportation.qasm --of received --given sent=2");
    let (found, exact) = (folder.json(&format!("estimate {question}")), folder.json(&format!("prob {question}")));
    assert_eq!((&found["variables"], &found["shape"]), (&exact["variables"], &exact["shape"]));
    let error = numbers(&found["p_standard_error"])[0];
    assert!(error < 0.01 && (numbers(&found["p"])[0] - numbers(&exact["p"])[0]).abs() < 4.0 * error, "{found}");
}

#[test]
fn a_worthless_estimate_says_so_everywhere() {
    let (folder, command) = (Folder::new(), format!("estimate {EXAMPLES}/monitored.toml --given z=1 --samples 300"));
    let output = folder.command(&command).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("cancellation"));
    assert!(String::from_utf8_lossy(&output.stdout).contains("not reliable"));
    assert_eq!(folder.json(&command)["reliable"], false);
}

#[test]
fn paths_sum_to_the_amplitude() {
    let found = Folder::new().json(&format!("paths {EXAMPLES}/interferometer.toml --given port=1"));
    assert_eq!((&found["kind"], &found["complete"]), (&json!("amplitude"), &json!(true)));
    assert_eq!(found["variables"][1], json!({"name": "arm", "step": 2, "label": "T", "ending": false}));
    assert_eq!(found["sums"][0]["paths"], json!([0, 1]));
    let half_phase = 0.5f64.sqrt() / 2.0;
    assert!((number(&found["sums"][0]["re"]) - (0.5 - half_phase)).abs() < 1e-12);
    assert!((number(&found["sums"][0]["im"]) + half_phase).abs() < 1e-12);
}

#[test]
fn long_paths_run_down_the_page() {
    let text = Folder::new().text(&format!("paths {EXAMPLES}/monitored.toml --top 2"));
    let rows: Vec<Vec<&str>> = text.lines().map(|line| line.split_whitespace().collect()).collect();
    assert_eq!(rows[..2], [vec!["step", "variable", "#1", "#2"], vec!["1", "X", "atom", "0", "0"]]);
    assert!(text.contains("amplitudes from these 2 paths alone"));
}

#[test]
fn the_pictures_in_the_docs_are_current() {
    let folder = Folder::new();
    let pictures = [("teleportation", ""), ("monitored", "--given z=1"), ("ising", "")];
    for (name, options) in pictures {
        let command = format!("draw {EXAMPLES}/{name}.toml {options}");
        let shipped =
            std::fs::read_to_string(format!("{}/docs/images/{name}.svg", env!("CARGO_MANIFEST_DIR"))).unwrap();
        let current = folder.text(&command).lines().eq(shipped.lines());
        assert!(current, "run: qfg {command} --out docs/images/{name}.svg");
    }
}

#[test]
fn a_picture_has_the_papers_parts() {
    let folder = Folder::new();
    let svg = folder.text(&format!("draw {EXAMPLES}/repetition_code.toml --given s1=1"));
    let count = |part: &str| svg.matches(part).count();
    assert_eq!(count(r#"class="parity""#), 2 * 4, "each CNOT in each half");
    assert_eq!(count(r#"class="equal""#), 2 * 4 + 2 * 3 + 1, "the CNOTs, two measurements and a trace");
    assert_eq!(count(r#"fill="black" height="8""#), 2 * 2 + 1, "two wires that start in 0, and the evidence");
    assert_eq!([count(">s1 = 1<"), count(">s2<"), count(">E<tspan")], [1, 1, 3]);

    let billion = r#"steps = [{ repeat = 1000000000, steps = [{ draw = [0.5, 0.5], to = "y" }] }]"#;
    let svg = folder.with("long.toml", billion).text("draw long.toml --given y@7=1");
    assert!(svg.contains(">repeat 1000000000<") && svg.contains(">y@* (1 known)<") && svg.len() < 2000, "{svg}");
}

#[test]
fn the_file_name_chooses_the_format() {
    let (folder, command) = (Folder::new(), format!("draw {EXAMPLES}/hamming.toml"));
    assert_eq!(folder.json(&format!("{command} --out code.gv")), json!({"format": "dot", "out": "code.gv"}));
    assert_eq!(folder.read("code.gv"), folder.text(&format!("{command} --format dot")));
    assert_eq!(
        folder.read("code.gv").matches(" -- ").count(),
        3 * 4 + 4,
        "the checks' legs, and the other equalities'"
    );
    assert!(folder.json(&command)["picture"].as_str().unwrap().starts_with("<svg"));
}

#[test]
fn names_stay_text() {
    let model =
        json!({"wires": {"<a>&\"\\N": 2}, "steps": [{"unitary": "H", "on": ["<a>&\"\\N"], "label": "\"];\u{0}\n"}]});
    let folder = Folder::new().with("names.json", model.to_string());
    let svg = folder.text("draw names.json");
    assert!(svg.contains(">&lt;a&gt;&amp;\"\\N = 0<") && svg.contains(">\"];\u{fffd}\u{fffd}<"), "{svg}");
    let dot = folder.text("draw names.json --format dot");
    assert!(dot.contains(r#"label="<a>&amp;\"\\N = 0""#) && dot.contains("label=\"\\\"];\u{fffd}\u{fffd}\""), "{dot}");
}

#[test]
fn a_lindblad_step_is_drawn_as_a_channel_and_has_no_paths() {
    let model = r#"wires = { q = 2 }
steps = [{ evolve = "X", time = 0.5, jumps = ["Z"], on = ["q"] }, { measure = ["q"], to = "y" }]"#;
    let folder = Folder::new().with("open.toml", model);
    assert_eq!(folder.text("draw open.toml").matches(">Lindblad(X, 0.5)<").count(), 2);
    for command in ["paths", "estimate"] {
        folder.refuses(&format!("{command} open.toml --given y=1"), 1, &["open.toml", "`jumps`", "no table"]);
    }
}

#[test]
fn bad_requests_are_refused() {
    let folder = Folder::new().with("deep.qasm", "qubit q; for int i in [0:3000] { U(1, 2, 3) q; }");
    let ising = format!("{EXAMPLES}/ising.toml");
    folder.refuses("draw deep.qasm", 1, &["deep.qasm", "3001 steps", "at most 2000"]);
    folder.refuses(&format!("draw {ising} --out picture.png"), 2, &[".svg"]);
    folder.refuses(&format!("draw {ising} --out picture.svg --format dot"), 1, &["different formats"]);
    folder.refuses(&format!("draw {ising} --given a=2"), 1, &["ising.toml", "`a` cannot be 2"]);
    folder.refuses(&format!("estimate {ising} --samples 1"), 2, &["--samples"]);
    folder.refuses(&format!("estimate {ising} --method uniform --temperatures 4"), 1, &["--method tempered"]);
    folder.refuses(&format!("estimate {ising} --of nobody"), 1, &["unknown variable `nobody`"]);
    folder.refuses(&format!("paths {ising} --top 0"), 2, &["--top"]);
}
