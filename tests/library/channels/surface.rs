//! The surface code example, against a sum over code words that uses no factor graph.

#[allow(dead_code, reason = "its `main` only prints")]
#[path = "../../../examples/surface_code.rs"]
mod example;

use std::time::Duration;

use example::{Site, SurfaceCode};
use qfg::Syndrome;

use crate::support::cpu;

const GAMMA: f64 = 0.1;
const NOISE: &str = "amplitude_damping(0.1)";

/// The joint probability of each logical Pauli and of the syndrome of these errors, in rising order.
///
/// Logical b is the even superposition of the words in G + bL, where the X checks generate G. The Kraus operator in
/// which the qubits D decay keeps the words that hold D, and has this syndrome only if D is in `flipped` + G + {0, L}.
fn by_code_words(code: &SurfaceCode, distance: usize, flipped: &[Site], dephased: &[Site]) -> [f64; 4] {
    let word = |sites: &[Site]| sites.iter().map(|(row, column)| 1u32 << (row * distance + column)).sum::<u32>();
    let logical = word(&(0..distance).map(|row| (row, 0)).collect::<Vec<_>>());
    let group = code.x_checks.iter().fold(vec![0], |group: Vec<u32>, check| {
        group.iter().flat_map(|&member| [member, member ^ word(check)]).collect()
    });
    let (flipped, dephased) = (word(flipped), word(dephased));
    let amplitude = |decayed: u32, coset: u32| {
        let mut sum = 0.0;
        for member in &group {
            if (member ^ coset) & decayed == decayed {
                let left = member ^ coset ^ decayed;
                let sign = if (left & dephased).count_ones().is_multiple_of(2) { 1.0 } else { -1.0 };
                sum += sign * (1.0 - GAMMA).sqrt().powi(left.count_ones() as i32);
            }
        }
        sum * GAMMA.sqrt().powi(decayed.count_ones() as i32) / group.len() as f64
    };
    let mut weights = [0.0; 4];
    for (pair, flip) in weights.chunks_mut(2).zip([0, logical]) {
        for member in &group {
            let [zero, one] = [0, logical].map(|coset| amplitude(member ^ flip ^ flipped, coset));
            pair[0] += (zero + one).powi(2) / 4.0;
            pair[1] += (zero - one).powi(2) / 4.0;
        }
    }
    weights.sort_by(f64::total_cmp);
    weights
}

#[track_caller]
fn assert_agrees(found: &Syndrome, weights: [f64; 4]) {
    let (total, mut posterior) = (weights.iter().sum::<f64>(), found.posterior.clone());
    posterior.sort_by(f64::total_cmp);
    let same_posterior = posterior.iter().zip(weights).all(|(found, weight)| (found - weight / total).abs() < 1e-9);
    assert!(same_posterior && (found.log10_probability - total.log10()).abs() < 1e-9, "{found:?} is not {weights:?}");
}

#[test]
fn every_syndrome_at_distance_three_is_exact() {
    let code = SurfaceCode::new(3);
    let model = qfg::Model::from_toml(&code.model_file(NOISE)).unwrap().with_inputs(["d0_0"]).unwrap();
    let engine = cpu().search_time(Duration::ZERO);
    let decoding = engine.run(&model, &qfg::Query::decoding(["d0_0"], ["s"]), &qfg::Evidence::new()).unwrap().value;
    let sites = |set: usize| (0..9).filter(|at| set >> at & 1 == 1).map(|at| (at / 3, at % 3)).collect::<Vec<_>>();
    let mut total = 0.0;
    for found in &decoding.syndromes {
        let flipped = (0..512).map(sites).find(|set| code.syndrome(set, &[])[..4] == found.values[..4]).unwrap();
        let dephased = (0..512).map(sites).find(|set| code.syndrome(&[], set)[4..] == found.values[4..]).unwrap();
        let weights = by_code_words(&code, 3, &flipped, &dephased);
        assert_agrees(found, weights);
        total += weights.iter().sum::<f64>();
    }
    assert!((total - 1.0).abs() < 1e-12, "the syndromes cover {total}");
}

#[test]
fn a_given_syndrome_at_distance_five_is_exact() {
    let (code, flipped, dephased) = (SurfaceCode::new(5), [(0, 1), (2, 2), (4, 3)], [(2, 2), (4, 3)]);
    let engine = cpu();
    let decoding = code.decode(&engine, NOISE, vec![code.syndrome(&flipped, &dephased)]).unwrap();
    assert_agrees(&decoding.syndromes[0], by_code_words(&code, 5, &flipped, &dephased));
}
