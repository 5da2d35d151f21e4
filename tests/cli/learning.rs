//! Gradients, scans, counts and fits.

use std::f64::consts::LN_10;

use approx::assert_abs_diff_eq;

use crate::support::{Folder, numbers};

const TURN: &str = "wires = { q = 2 }\nparameters = { theta = 1.0 }\nsteps = [{ unitary = 'ry(theta)[q]' }, { measure = 'q', to = 'y' }]";

#[test]
fn a_scan_has_each_answer_and_its_gradient() {
    let folder = Folder::new().with("turn.toml", TURN);
    let scan = folder.json("expect turn.toml --observable Z --scan theta=0:pi:5 --gradient --plot scan.svg");
    let angles = numbers(&scan["scan"]["theta"]);
    assert_eq!(angles.len(), 5);
    for (angle, result) in angles.iter().zip(scan["results"].as_array().unwrap()) {
        assert_abs_diff_eq!(result["value"].as_f64().unwrap(), angle.cos(), epsilon = 1e-12);
        assert_abs_diff_eq!(result["gradient"]["theta"].as_f64().unwrap(), -angle.sin(), epsilon = 1e-12);
    }
    assert!(folder.read("scan.svg").contains("theta"));
    folder.refuses("prob turn.toml --scan phi=0:1:3", 1, &["unknown parameter `phi`"]);
    folder.refuses("prob turn.toml --scan theta=0:1", 2, &["NAME=FROM:TO:N"]);
}

#[test]
fn counts_weigh_the_likelihood_and_the_fit() {
    let folder = Folder::new().with("turn.toml", TURN).with("counts.json", r#"{"0": 300, "1": 100}"#);
    let found = folder.json("likelihood turn.toml --counts y=counts.json --gradient");
    let total = 600.0 * 0.5f64.cos().log10() + 200.0 * 0.5f64.sin().log10();
    assert_abs_diff_eq!(found["log10_total"].as_f64().unwrap(), total, epsilon = 1e-10);
    let slope = (100.0 / 0.5f64.tan() - 300.0 * 0.5f64.tan()) / LN_10;
    assert_abs_diff_eq!(found["gradient"]["theta"].as_f64().unwrap(), slope, epsilon = 1e-10);
    let fit = folder.json("fit turn.toml --counts y=counts.json");
    assert_eq!(fit["converged"], true);
    assert_abs_diff_eq!(fit["parameters"]["theta"].as_f64().unwrap(), 0.5f64.acos(), epsilon = 1e-5);
    assert_abs_diff_eq!(fit["standard_errors"]["theta"].as_f64().unwrap(), 0.05, epsilon = 1e-5);
    assert_eq!(folder.json("fit turn.toml --counts y=counts.json --set theta=3 --most-steps 2")["converged"], false);
}

#[test]
fn simulated_voltages_read_back_in_every_form() {
    let folder = Folder::new();
    let shots = folder.json("sample examples/monitored.toml --shots 2 --seed 5 --out v.csv");
    folder.text("sample examples/monitored.toml --shots 2 --seed 5 --out v.npy");
    let commas = folder.read("v.csv").replace(',', ";").replace('.', ",").replace('\n', "\r\n");
    let folder = folder.with("commas.csv", commas);
    for file in ["v.csv", "v.npy", "commas.csv"] {
        let found = folder.json(&format!("likelihood examples/monitored.toml --record v={file}"));
        assert_abs_diff_eq!(numbers(&found["log10_evidence"])[..], numbers(&shots["log10_p"])[..], epsilon = 1e-8);
    }
}
