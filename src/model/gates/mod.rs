//! The standard qubit gates, with the matrices that Qiskit gives them. The first qubit is the most significant.

mod vendors;

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_PI_2, FRAC_PI_4, PI};

pub(crate) use self::vendors::Vendor;
use super::matrix::Matrix;
use crate::operator::{Dual, Sloped};
use crate::tensor::C64;

/// A gate of the standard library: a matrix, under some controls that come first among its qubits.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Gate {
    pub name: &'static str,
    pub parameters: usize,
    pub controls: usize,
    pub targets: usize,
    target: fn(&[f64]) -> Matrix,
}

const O: C64 = C64::ZERO;
const L: C64 = C64::ONE;
const I: C64 = C64::I;

const fn gate(
    name: &'static str,
    parameters: usize,
    [controls, targets]: [usize; 2],
    target: fn(&[f64]) -> Matrix,
) -> Gate {
    Gate { name, parameters, controls, targets, target }
}

const GATES: &[Gate] = &[
    gate("id", 0, [0, 1], |_| Matrix::identity(2)),
    gate("u0", 1, [0, 1], |_| Matrix::identity(2)),
    gate("x", 0, [0, 1], |_| pauli(1)),
    gate("y", 0, [0, 1], |_| pauli(2)),
    gate("z", 0, [0, 1], |_| pauli(3)),
    gate("h", 0, [0, 1], |_| hadamard()),
    gate("s", 0, [0, 1], |_| phase(FRAC_PI_2)),
    gate("sdg", 0, [0, 1], |_| phase(-FRAC_PI_2)),
    gate("t", 0, [0, 1], |_| phase(FRAC_PI_4)),
    gate("tdg", 0, [0, 1], |_| phase(-FRAC_PI_4)),
    gate("sx", 0, [0, 1], |_| root_x()),
    gate("sxdg", 0, [0, 1], |_| root_x().adjoint()),
    gate("rx", 1, [0, 1], |p| rotation(&pauli(1), p[0])),
    gate("ry", 1, [0, 1], |p| rotation(&pauli(2), p[0])),
    gate("rz", 1, [0, 1], |p| rotation(&pauli(3), p[0])),
    gate("r", 2, [0, 1], |p| rotation(&equator(p[1]), p[0])),
    gate("p", 1, [0, 1], |p| phase(p[0])),
    gate("phase", 1, [0, 1], |p| phase(p[0])),
    gate("u1", 1, [0, 1], |p| phase(p[0])),
    gate("u2", 2, [0, 1], |p| euler(&[FRAC_PI_2, p[0], p[1]])),
    gate("u3", 3, [0, 1], euler),
    gate("u", 3, [0, 1], euler),
    gate("cx", 0, [1, 1], |_| pauli(1)),
    gate("cy", 0, [1, 1], |_| pauli(2)),
    gate("cz", 0, [1, 1], |_| pauli(3)),
    gate("ch", 0, [1, 1], |_| hadamard()),
    gate("cs", 0, [1, 1], |_| phase(FRAC_PI_2)),
    gate("csdg", 0, [1, 1], |_| phase(-FRAC_PI_2)),
    gate("csx", 0, [1, 1], |_| root_x()),
    gate("crx", 1, [1, 1], |p| rotation(&pauli(1), p[0])),
    gate("cry", 1, [1, 1], |p| rotation(&pauli(2), p[0])),
    gate("crz", 1, [1, 1], |p| rotation(&pauli(3), p[0])),
    gate("cp", 1, [1, 1], |p| phase(p[0])),
    gate("cphase", 1, [1, 1], |p| phase(p[0])),
    gate("cu1", 1, [1, 1], |p| phase(p[0])),
    gate("cu3", 3, [1, 1], euler),
    gate("cu", 4, [1, 1], |p| euler(p).scaled(turn(p[3]))),
    gate("swap", 0, [0, 2], |_| swap(L)),
    gate("iswap", 0, [0, 2], |_| swap(I)),
    gate("dcx", 0, [0, 2], |_| Matrix::new([L, O, O, O, O, O, L, O, O, O, O, L, O, L, O, O])),
    gate("ecr", 0, [0, 2], |_| {
        Matrix::new([O, O, L, I, O, O, I, L, L, -I, O, O, -I, L, O, O]).scaled(L * FRAC_1_SQRT_2)
    }),
    gate("rxx", 1, [0, 2], |p| ising(1, p[0])),
    gate("ryy", 1, [0, 2], |p| ising(2, p[0])),
    gate("rzz", 1, [0, 2], |p| ising(3, p[0])),
    gate("rzx", 1, [0, 2], |p| rotation(&pauli(3).kron(&pauli(1)), p[0])),
    gate("xx_plus_yy", 2, [0, 2], |p| exchange([1, 2], p[0], p[1])),
    gate("xx_minus_yy", 2, [0, 2], |p| exchange([0, 3], p[0], -p[1])),
    gate("ccx", 0, [2, 1], |_| pauli(1)),
    gate("ccz", 0, [2, 1], |_| pauli(3)),
    gate("cswap", 0, [1, 2], |_| swap(L)),
    gate("rccx", 0, [1, 2], |_| pauli(3).beside(&pauli(2))),
    gate("c3x", 0, [3, 1], |_| pauli(1)),
    gate("c3sqrtx", 0, [3, 1], |_| root_x()),
    gate("rc3x", 0, [2, 2], |_| pauli(3).beside(&pauli(2)).scaled(I)),
    gate("c4x", 0, [4, 1], |_| pauli(1)),
];

impl Gate {
    pub fn named(name: &str) -> Option<Self> {
        GATES.iter().find(|gate| gate.name == name).copied()
    }

    /// The matrix of `x`.
    pub fn flip() -> Matrix {
        pauli(1)
    }

    pub fn names() -> impl Iterator<Item = &'static str> {
        GATES.iter().map(|gate| gate.name)
    }

    /// What happens to the targets when all controls are 1. Takes exactly the gate's number of parameters.
    pub fn target_matrix(&self, parameters: &[f64]) -> Matrix {
        (self.target)(parameters).snapped()
    }

    /// Of the target's matrix, by one parameter. Each entry has only the frequencies ½ and 1 in it, so its values at four
    /// shifts give the derivative exactly.
    fn target_slope(&self, parameters: &[f64], by: usize) -> Matrix {
        let odd_part = |shift: f64| {
            let at = |shift: f64| {
                let mut shifted = parameters.to_vec();
                shifted[by] += shift;
                (self.target)(&shifted)
            };
            at(shift).plus(&at(-shift).scaled(-L)).scaled(L / 2.0)
        };
        odd_part(FRAC_PI_2).plus(&odd_part(PI).scaled(L * (0.5 - FRAC_1_SQRT_2)))
    }

    pub fn sloped_target(&self, parameters: &[Dual]) -> Sloped<Matrix> {
        let values: Vec<f64> = parameters.iter().map(|parameter| parameter.value).collect();
        let mut target = Sloped::from(self.target_matrix(&values));
        for (by, parameter) in parameters.iter().enumerate().filter(|(_, parameter)| !parameter.slopes.is_empty()) {
            target.add_slopes(parameter, &self.target_slope(&values, by));
        }
        target
    }

    pub fn matrix(&self, parameters: &[f64]) -> Matrix {
        (0..self.controls).fold(self.target_matrix(parameters), |matrix, _| matrix.controlled(true))
    }
}

/// I, X, Y or Z.
pub(super) fn pauli(index: usize) -> Matrix {
    Matrix::new([[L, O, O, L], [O, L, L, O], [O, -I, I, O], [L, O, O, -L]][index])
}

fn hadamard() -> Matrix {
    Matrix::new([L, L, L, -L]).scaled(L * FRAC_1_SQRT_2)
}

fn root_x() -> Matrix {
    Matrix::new([L + I, L - I, L - I, L + I]).scaled(L / 2.0)
}

fn phase(angle: f64) -> Matrix {
    Matrix::new([L, O, O, turn(angle)])
}

fn swap(moved: C64) -> Matrix {
    Matrix::new([L, O, O, O, O, O, moved, O, O, moved, O, O, O, O, O, L])
}

/// exp(iθ), exact at multiples of π/2. A small angle is not such a multiple, and keeps its sine.
fn turn(angle: f64) -> C64 {
    let quarters = (angle / FRAC_PI_2).round();
    if angle.abs() <= 64.0 * PI && (angle - quarters * FRAC_PI_2).abs() <= 2.0 * f64::EPSILON * angle.abs() {
        return [L, I, -L, -I][quarters.rem_euclid(4.0) as usize];
    }
    C64::cis(angle)
}

/// exp(−iθP/2), for a P whose square is the identity.
fn rotation(axis: &Matrix, angle: f64) -> Matrix {
    let half = turn(angle / 2.0);
    let entry = |row, column| L * f64::from(row == column) * half.re - I * half.im * axis.at(row, column);
    Matrix::from_fn(axis.size, entry)
}

/// X cos φ + Y sin φ.
fn equator(azimuth: f64) -> Matrix {
    Matrix::new([O, turn(-azimuth), turn(azimuth), O])
}

/// A rotation about XX, YY or ZZ.
fn ising(axis: usize, angle: f64) -> Matrix {
    rotation(&pauli(axis).kron(&pauli(axis)), angle)
}

/// A rotation between two basis states of two qubits, about an axis at `azimuth`.
fn exchange(states: [usize; 2], angle: f64, azimuth: f64) -> Matrix {
    let inner = rotation(&equator(-azimuth), angle);
    let within = |state| states.iter().position(|&other| other == state);
    Matrix::from_fn(4, |row, column| {
        within(row).zip(within(column)).map_or(L * f64::from(row == column), |(i, j)| inner.at(i, j))
    })
}

fn euler(angles: &[f64]) -> Matrix {
    let (C64 { re: cos, im: sin }, phi, lambda) = (turn(angles[0] / 2.0), turn(angles[1]), turn(angles[2]));
    Matrix::new([L * cos, -lambda * sin, phi * sin, phi * lambda * cos])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::probe::isometry_defect;

    #[test]
    fn every_gate_is_unitary_and_has_its_size() {
        let of_vendors =
            Vendor::ALL.into_iter().flat_map(|vendor| vendor.names().map(move |name| vendor.gate(name).unwrap()));
        for gate in GATES.iter().copied().chain(of_vendors) {
            let matrix = gate.matrix(&[0.3, -1.1, 2.5, 0.7][..gate.parameters]);
            assert_eq!(matrix.size, 1 << (gate.controls + gate.targets), "{}", gate.name);
            assert!(isometry_defect(&matrix.entries, matrix.size) < 1e-14, "{}", gate.name);
        }
    }

    #[test]
    fn right_angles_are_exact_and_small_angles_survive() {
        let matrix = |name, angles: &[f64]| Gate::named(name).unwrap().matrix(angles);
        assert_eq!(matrix("u3", &[PI, 0.0, PI]), pauli(1));
        assert_eq!(matrix("rx", &[3.0 * PI]), pauli(1).scaled(I));
        assert_eq!(matrix("ry", &[2e-30]).at(1, 0), L * 1e-30);
    }
}
