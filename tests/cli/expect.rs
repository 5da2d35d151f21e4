//! Many observables, parameters, and the examples that use them.

use approx::assert_abs_diff_eq;
use qfg::ArrayValues;
use serde_json::json;

use crate::support::{Folder, numbers};

const TURN: &str = r#"wires = { s = { dimension = 2, count = 6 } }
parameters = { w = { value = 1, min = 0 }, u = [1, 1] }
steps = [
    { evolve = 0, on = "s[0]", time = 1 },
    { repeat = 3, steps = [{ evolve = "w * u[1] * sum(i * X[s[i]] for i in range(6)) / 2", time = 0.1 }] },
]"#;

#[test]
fn the_array_has_an_axis_for_observables_and_the_files_have_names() {
    let (folder, command) =
        (Folder::new().with("m.toml", TURN), "expect m.toml --each --observable Z[s[1]] --observable -a[s[2]]");
    let answer = folder.json(&format!("{command} --plot curves.svg"));
    assert_eq!((&answer["shape"], &answer["observables"]), (&json!([3, 2]), &json!(["Z[s[1]]", "-a[s[2]]"])));
    assert_abs_diff_eq!(numbers(&answer["times"])[..], [1.1, 1.2, 1.3], epsilon = 1e-12);
    assert_abs_diff_eq!(
        [numbers(&answer["re"])[4], numbers(&answer["im"])[5]][..],
        [0.3f64.cos(), 0.6f64.sin() / 2.0],
        epsilon = 1e-12
    );
    let picture = folder.read("curves.svg");
    assert!(
        picture.contains("Im ⟨-a[s[2]]⟩") && picture.contains("time") && picture.matches("<circle").count() == 3 * 4
    );
    folder.text(&format!("{command} --out values.csv"));
    let text = folder.read("values.csv");
    assert!(text.starts_with("pass,time,\"<Z[s[1]]>\",\"Re <-a[s[2]]>\",\"Im <-a[s[2]]>\"\n1,1.1,0.995"), "{text}");
    folder.text("expect m.toml --each --observable 'Z[s[k]] for k in range(6)' --plot sites.svg");
    assert!(folder.read("sites.svg").contains("⟨Z[s[k]]⟩") && !folder.read("sites.svg").contains("<polyline"));
}

#[test]
fn parameters_are_set_by_numbers_formulas_and_files() {
    let folder = Folder::new().with("m.toml", TURN);
    qfg::write_array(folder.path("u.npy"), &[2], ArrayValues::Real(&[0.0, 2.0])).unwrap();
    let answer = folder.json("expect m.toml --observable Z[s[1]] --set w=pi/2,u=u.npy");
    assert_abs_diff_eq!(answer["value"].as_f64().unwrap(), (0.3 * std::f64::consts::PI).cos(), epsilon = 1e-12);
    assert_eq!(folder.json("check m.toml --set w=3")["parameters"], json!({"w": 3.0, "u": [1.0, 1.0]}));
    folder.refuses("check m.toml --set w=-1", 1, &["m.toml", "`w`", "outside its bounds"]);
    folder.refuses("check m.toml --set ww=1", 1, &["m.toml", "did you mean `w`?"]);
}

#[test]
fn a_noise_file_has_parameters_and_expressions() {
    let folder = Folder::new()
        .with(
            "x.qasm",
            r#"OPENQASM 3; include "stdgates.inc"; input float theta; qubit q; bit c; rx(theta) q; c = measure q;"#,
        )
        .with(
            "noise.toml",
            r#"parameters = { p = 0.5 }
            errors = [{ channel = ["sqrt(1 - p) * I", "sqrt(p) * X"] }]
            readout = [{ flip = [0, "p / 2"] }]"#,
        );
    let answer = folder.json("prob x.qasm --noise noise.toml --set theta=pi,p=0.2");
    assert_abs_diff_eq!(numbers(&answer["p"])[1], 0.8 * 0.9, epsilon = 1e-12);
}

#[test]
fn the_examples_are_checked_drawn_and_planned() {
    let folder = Folder::new();
    for (name, observable) in
        [("quench", "Z[s[0]]"), ("drag", "n[q]"), ("fluorescence", "n[q]"), ("cavity", "n[cavity]")]
    {
        assert_eq!(folder.json(&format!("check examples/{name}.toml"))["valid"], true);
        folder.text(&format!("draw examples/{name}.toml --out graph.svg"));
        assert!(folder.read("graph.svg").contains("<text"));
        assert!(
            folder.json(&format!("plan examples/{name}.toml --observable {observable} --each"))["log2_cost"]
                .as_f64()
                .unwrap()
                > 5.0
        );
    }
}

#[test]
fn the_model_in_the_readme_is_its_example() {
    let (readme, example) = (include_str!("../../README.md"), include_str!("../../examples/cavity.toml"));
    assert!(readme.contains(example.split_once('\n').unwrap().1));
}
