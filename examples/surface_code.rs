//! Exact maximum-likelihood decoding of the distance-5 surface code under amplitude damping, which no mixture of
//! Pauli errors describes.
//!
//! `cargo run --release --example surface_code [FILE.toml]` decodes a few syndromes, and saves the model if asked to.

use qfg::{Decoding, Engine, Evidence, Model, Query, Records};

/// A data qubit's row and column.
pub type Site = (usize, usize);

/// The rotated surface code on a square of data qubits. Logical X runs down the first column.
pub struct SurfaceCode {
    distance: usize,
    /// The qubits of each product of Z, in the order of the syndrome's first half.
    pub z_checks: Vec<Vec<Site>>,
    /// The same for X, and the second half. No check holds the last qubit of a later one.
    pub x_checks: Vec<Vec<Site>>,
}

/// The wire at which the logical qubit goes in and comes out.
const LOGICAL: &str = "d0_0";

fn wire((row, column): Site) -> String {
    format!("d{row}_{column}")
}

fn hadamard(on: &str) -> String {
    format!(r#"{{ unitary = "H", on = ["{on}"] }}"#)
}

fn cnot(control: &str, target: &str) -> String {
    format!(r#"{{ unitary = "CNOT", on = ["{control}", "{target}"] }}"#)
}

fn measure(on: &str) -> String {
    format!(r#"{{ measure = ["{on}"], to = "s" }}"#)
}

impl SurfaceCode {
    /// `distance` is odd.
    pub fn new(distance: usize) -> Self {
        let mut code = Self { distance, z_checks: Vec::new(), x_checks: Vec::new() };
        let beside = |line: usize| line.saturating_sub(1)..distance.min(line + 1);
        let inner = 1..distance;
        // Checks sit on the corners between qubits, as on a chessboard. X reaches the top and bottom, and Z the sides.
        for (row, column) in (0..=distance).flat_map(|column| (0..=distance).map(move |row| (row, column))) {
            let qubits = beside(column).flat_map(|column| beside(row).map(move |row| (row, column))).collect();
            match (row + column) % 2 {
                0 if inner.contains(&column) => code.x_checks.push(qubits),
                1 if inner.contains(&row) => code.z_checks.push(qubits),
                _ => {}
            }
        }
        code
    }

    fn sites(&self) -> impl Iterator<Item = Site> {
        (0..self.distance.pow(2)).map(|at| (at / self.distance, at % self.distance))
    }

    /// Spreads the logical qubit down its column, and then each X check from a qubit that is still 0. Controls become
    /// equality nodes, so a check is one shared variable and the graph stays as planar as the code.
    fn encoder(&self) -> Vec<String> {
        let mut steps: Vec<String> = (1..self.distance).map(|row| cnot(LOGICAL, &wire((row, 0)))).collect();
        for (&pivot, others) in self.x_checks.iter().filter_map(|check| check.split_last()) {
            steps.push(hadamard(&wire(pivot)));
            steps.extend(others.iter().map(|&site| cnot(&wire(pivot), &wire(site))));
        }
        steps
    }

    /// Measures the Z checks with an ancilla, and undoes the encoder, which leaves each X check on its last qubit.
    fn detector(&self) -> Vec<String> {
        let mut steps = Vec::new();
        for check in &self.z_checks {
            steps.extend(check.iter().map(|&site| cnot(&wire(site), "ancilla")));
            steps.extend([measure("ancilla"), r#"{ reset = ["ancilla"] }"#.into()]);
        }
        steps.extend(self.encoder().into_iter().rev());
        steps.extend(self.x_checks.iter().filter_map(|check| check.last()).map(|&pivot| measure(&wire(pivot))));
        steps
    }

    /// A model file of the encoder, the built-in channel `noise` on every data qubit, and the detector, which writes
    /// the syndrome to `s`.
    pub fn model_file(&self, noise: &str) -> String {
        let channels = self.sites().map(|site| format!(r#"{{ channel = "{noise}", on = ["{}"] }}"#, wire(site)));
        let steps: Vec<String> = self.encoder().into_iter().chain(channels).chain(self.detector()).collect();
        let wires: String = self.sites().map(|site| format!("{} = 2\n", wire(site))).collect();
        format!("steps = [\n  {},\n]\n\n[wires]\n{wires}ancilla = 2\n", steps.join(",\n  "))
    }

    /// The checks that X on the qubits `flipped` and Z on the qubits `dephased` set off.
    pub fn syndrome(&self, flipped: &[Site], dephased: &[Site]) -> Vec<Option<usize>> {
        let parity = |check: &[Site], errors: &[Site]| check.iter().filter(|site| errors.contains(site)).count() % 2;
        let z = self.z_checks.iter().map(|check| parity(check, flipped));
        z.chain(self.x_checks.iter().map(|check| parity(check, dephased))).map(Some).collect()
    }

    /// Decodes these syndromes, with one plan for all.
    pub fn decode(&self, engine: &Engine, noise: &str, syndromes: Vec<Vec<Option<usize>>>) -> qfg::Result<Decoding> {
        let model = Model::from_toml(&self.model_file(noise))?.with_inputs([LOGICAL])?;
        let evidence = Evidence::new().record("s", Records::batch(syndromes)?);
        Ok(engine.run(&model, &Query::decoding([LOGICAL], ["s"]), &evidence)?.value)
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (code, noise) = (SurfaceCode::new(5), "amplitude_damping(0.1)");
    if let Some(path) = std::env::args_os().nth(1) {
        std::fs::write(path, code.model_file(noise))?;
    }
    let syndromes = vec![
        code.syndrome(&[], &[]),
        code.syndrome(&[(0, 0)], &[]),
        code.syndrome(&[(2, 2)], &[(2, 2)]),
        code.syndrome(&[(0, 2), (1, 2)], &[(1, 2)]),
        code.syndrome(&[(0, 1), (2, 2), (4, 3)], &[(2, 2), (4, 3)]),
    ];
    // Good orders are easy to find on a planar graph.
    let engine = Engine::new();
    let decoding = code.decode(&engine, noise, syndromes)?;
    println!("Z checks     X checks      probability  correction  failure");
    for syndrome in decoding.syndromes {
        let bits: String = syndrome.values.iter().flatten().map(usize::to_string).collect();
        let (z, x) = bits.split_at(code.z_checks.len());
        let (probability, correction) =
            (10f64.powf(syndrome.log10_probability), ['I', 'X', 'Y', 'Z'][syndrome.best[0]]);
        println!("{z} {x}  {probability:<11.4e}  {correction:<10}  {:.4e}", syndrome.failure);
    }
    Ok(())
}
