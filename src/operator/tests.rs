use super::charge::Charge;
use super::*;
use crate::tensor::{C64, Tensor};

fn modes(count: usize) -> Vec<Mode> {
    (0..count).map(|wire| Mode { wire, dimension: 2 }).collect()
}

fn pauli(name: &str, wire: usize) -> Sum {
    Term::from(Local::new(&Tensor::builtin(name).unwrap(), vec![Mode { wire, dimension: 2 }]).unwrap()).into()
}

/// On 12 spins, with each of these couplings between neighbours.
fn chain(couplings: &[&str]) -> Sum {
    let bonds =
        (0..11).flat_map(|at| couplings.iter().map(move |name| pauli(name, at).times(&pauli(name, at + 1)).unwrap()));
    bonds.fold(Sum::default(), |sum, bond| sum.plus(bond).unwrap())
}

#[test]
fn a_charge_is_found_where_only_the_sum_conserves_it() {
    let charge = |sum: Sum| Charge::conserved_by(&sum.terms, &modes(12));
    assert_eq!(charge(chain(&["X", "Y", "Z"])), Some(Charge { weights: vec![1; 12], is_parity: false }));
    assert_eq!(charge(chain(&["X", "Z"])), Some(Charge { weights: vec![1; 12], is_parity: true }));
    assert_eq!(charge(chain(&["X", "Y"]).plus(pauli("X", 3)).unwrap()), None);
}

#[test]
fn bounds_hold_the_spectrum_and_beat_the_sum_of_norms() {
    // The open XX chain is free fermions.
    let exact: f64 = (1..=6).map(|k| 4.0 * (std::f64::consts::PI * f64::from(k) / 13.0).cos()).sum();
    let (lowest, highest) = chain(&["X", "Y"]).eigenvalue_bounds().unwrap();
    assert!((exact..0.8 * 22.0).contains(&highest) && (exact..0.8 * 22.0).contains(&-lowest), "{lowest} {highest}");
}

#[test]
fn the_matrices_of_a_generator_are_far_smaller_than_its_state() {
    let blocks = vec![Lindbladian { hamiltonian: chain(&["X", "Y", "Z"]).into(), jumps: Vec::new() }];
    let generator = Dynamics { modes: modes(12), blocks, time: 1.0, tolerance: 1e-6 }.generator().unwrap();
    assert!(
        generator.rows * generator.columns == 4096 && generator.charges.is_some() && generator.entry_count() < 1024
    );
}

#[test]
fn a_piece_ends_at_the_nearest_corners() {
    let samples = std::sync::Arc::new(Samples([1.0, 3.0, 2.0].map(C64::from).to_vec()));
    let position = Envelope::of(Function::Divide, [Envelope::Clock, 0.5.into()]).unwrap();
    let (ramp, mut span) = (Envelope::of(Function::Interpolate(samples), [position]).unwrap(), -9.0..9.0);
    let piece = ramp.piece_at(0.6, &mut span);
    assert_eq!(span, 0.5..1.0);
    assert!((piece.at(1.5) - 1.0).norm() < 1e-14 && ramp.at(1.5) == 2.0.into());
}
