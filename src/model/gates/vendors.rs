//! The gates that Amazon Braket's and Quantinuum's programs use without defining them.

use std::f64::consts::FRAC_PI_2;

use super::{Gate, L, Matrix, O, equator, exchange, gate, ising, rotation, swap, turn};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Vendor {
    Braket,
    Quantinuum,
}

/// Each with the name that it has in the standard library.
const BRAKET_NAMES: &[(&str, &str)] = &[
    ("i", "id"),
    ("si", "sdg"),
    ("ti", "tdg"),
    ("v", "sx"),
    ("vi", "sxdg"),
    ("cv", "csx"),
    ("cnot", "cx"),
    ("ccnot", "ccx"),
    ("phaseshift", "p"),
    ("cphaseshift", "cp"),
    ("prx", "r"),
    ("xx", "rxx"),
    ("yy", "ryy"),
    ("zz", "rzz"),
];
const QUANTINUUM_NAMES: &[(&str, &str)] = &[("Rz", "rz"), ("U1q", "r"), ("RZZ", "rzz")];

const BRAKET_GATES: &[Gate] = &[
    gate("cphaseshift00", 1, [0, 2], |p| phase_of_state(0, p[0])),
    gate("cphaseshift01", 1, [0, 2], |p| phase_of_state(1, p[0])),
    gate("cphaseshift10", 1, [0, 2], |p| phase_of_state(2, p[0])),
    gate("pswap", 1, [0, 2], |p| swap(turn(p[0]))),
    gate("xy", 1, [0, 2], |p| exchange([1, 2], -p[0], 0.0)),
    gate("gpi", 1, [0, 1], |p| equator(p[0])),
    gate("gpi2", 1, [0, 1], |p| rotation(&equator(p[0]), FRAC_PI_2)),
    gate("ms", 3, [0, 2], |p| rotation(&equator(p[0]).kron(&equator(p[1])), p[2])),
];
const QUANTINUUM_GATES: &[Gate] = &[
    gate("ZZ", 0, [0, 2], |_| ising(3, FRAC_PI_2)),
    gate("Rxxyyzz", 3, [0, 2], |p| ising(1, p[0]).times(&ising(2, p[1])).times(&ising(3, p[2]))),
];

impl Vendor {
    pub const ALL: [Self; 2] = [Self::Braket, Self::Quantinuum];

    fn library(self) -> (&'static [(&'static str, &'static str)], &'static [Gate]) {
        match self {
            Self::Braket => (BRAKET_NAMES, BRAKET_GATES),
            Self::Quantinuum => (QUANTINUUM_NAMES, QUANTINUUM_GATES),
        }
    }

    /// A gate of the standard library keeps its name there.
    pub fn gate(self, name: &str) -> Option<Gate> {
        let (renamed, own) = self.library();
        let standard = renamed.iter().find(|names| names.0 == name).and_then(|names| Gate::named(names.1));
        standard.or_else(|| own.iter().find(|gate| gate.name == name).copied())
    }

    pub fn names(self) -> impl Iterator<Item = &'static str> {
        let (renamed, own) = self.library();
        renamed.iter().map(|names| names.0).chain(own.iter().map(|gate| gate.name))
    }
}

fn phase_of_state(state: usize, angle: f64) -> Matrix {
    let diagonal = |row| if row == state { turn(angle) } else { L };
    Matrix::from_fn(4, |row, column| if row == column { diagonal(row) } else { O })
}
