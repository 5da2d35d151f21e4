//! Channels, codes and the Wigner–Weyl representation.

mod codes;
mod maps;
mod surface;
mod wigner;

use qfg::{Channel, Complex64, Engine, Evidence, Model, Query};

fn example(name: &str) -> Model {
    Model::load(format!("{}/examples/{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// The map from `wires` to themselves.
fn channel(engine: &Engine, model: &Model, wires: &[&str], evidence: &Evidence) -> Channel {
    let model = model.with_inputs(wires.iter().copied()).unwrap();
    engine.run(&model, &Query::channel(wires.iter().copied()), evidence).unwrap().value
}

/// Σₖ Eₖ ⊗ conj(Eₖ), for row-major operators of this shape.
fn liouville(operators: &[Complex64], [rows, columns]: [usize; 2]) -> Vec<Complex64> {
    let entry = |at: usize| {
        let (row, column) = (at / (columns * columns), at % (columns * columns));
        let (ket, bra) = (row / rows * columns + column / columns, row % rows * columns + column % columns);
        operators.chunks(rows * columns).map(|operator| operator[ket] * operator[bra].conj()).sum()
    };
    (0..(rows * columns).pow(2)).map(entry).collect()
}

/// Σₖ wₖσₖ on one qubit.
fn from_paulis([w0, w1, w2, w3]: [Complex64; 4]) -> [Complex64; 4] {
    [w0 + w3, w1 - Complex64::I * w2, w1 + Complex64::I * w2, w0 - w3]
}
