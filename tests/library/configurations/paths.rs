use std::collections::BTreeSet;

use fastrand::Rng;
use qfg::{Complex64, ErrorKind, Evidence, Factor, Model, PathKind, Paths, Query, Records, Step, Tensor};

use super::models::{dense_code, example, names, partition_sum, plain, random_circuit, random_graph};
use crate::support::{assert_close, builtin, cpu, random_operators};

fn heaviest(model: &Model, evidence: &Evidence, count: usize) -> Paths {
    cpu().run(model, &Query::paths(count), evidence).unwrap().value
}

fn magnitudes(found: &Paths) -> Vec<f64> {
    found.paths.iter().map(|path| path.weight.norm()).collect()
}

#[test]
fn a_path_weighs_the_product_of_its_matrix_elements_and_they_sum_to_the_amplitude() {
    let rng = &mut Rng::with_seed(3);
    let [first, second, basis] = [(); 3].map(|()| random_operators(rng, &[], 3));
    let steps = [
        Step::unitary(first.clone(), ["q"]).label("U"),
        Step::unitary(second.clone(), ["q"]),
        Step::measure_in(basis.clone(), ["q"], "y"),
    ];
    let model = Model::builder().wire("q", 3).steps(steps).build().unwrap();
    let found = heaviest(&model, &Evidence::new().given("y", 2), 100);
    let columns: Vec<_> =
        found.variables.iter().map(|it| (&*it.name, it.step, it.label.as_deref(), it.ending)).collect();
    assert_eq!(
        columns,
        [("q", Some(1), Some("U"), false), ("q", Some(2), Some("unitary"), false), ("y", None, None, true)]
    );
    assert_eq!((found.kind, found.complete, found.paths.len(), found.sums.len()), (PathKind::Amplitude, true, 9, 1));
    let weight =
        |a: usize, b: usize| first.entries()[3 * a] * second.entries()[3 * b + a] * basis.entries()[3 * b + 2].conj();
    for path in &found.paths {
        assert_close(&[path.weight], &[weight(path.values[0], path.values[1])], 1e-12, path);
    }
    let amplitude: Complex64 = (0..9).map(|both| weight(both / 3, both % 3)).sum();
    assert_close(&[found.sums[0].weight], &[amplitude], 1e-12, "the amplitude");
}

#[test]
fn all_paths_account_for_the_partition_sum_and_the_first_few_are_the_heaviest() {
    for seed in 0..90 {
        let rng = &mut Rng::with_seed(seed);
        let (model, evidence) = if seed % 3 == 0 { random_graph(rng) } else { random_circuit(rng, seed % 3 == 1) };
        let all = heaviest(&model, &evidence, 100_000);
        assert!(all.complete, "seed {seed}");
        assert_eq!(all.kind == PathKind::Amplitude, seed % 3 == 2);
        let share = |weight: Complex64| if all.kind == PathKind::Amplitude { weight.norm_sqr().into() } else { weight };
        let total: Complex64 = all.sums.iter().map(|sum| share(sum.weight)).sum();
        assert_close(&[total], &[partition_sum(&model, &evidence)], 1e-10, seed);
        let distinct: BTreeSet<_> = all.paths.iter().map(|path| &path.values).collect();
        assert_eq!(distinct.len(), all.paths.len(), "seed {seed}: the variables must tell paths apart");

        let mut sorted = magnitudes(&all);
        sorted.sort_by(|a, b| b.total_cmp(a));
        let few = heaviest(&model, &evidence, 5);
        assert_close(&magnitudes(&few), &sorted[..sorted.len().min(5)], 1e-9, seed);
        assert_eq!(few.complete, sorted.len() <= 5, "seed {seed}");
    }
}

#[test]
fn the_heaviest_of_exponentially_many_are_found_despite_ties_and_underflow() {
    let pass = [Step::unitary(builtin("H"), ["a"]), Step::unitary(builtin("CNOT"), ["a", "b"])];
    let steps = [Step::repeat(2000, pass), Step::unitary(builtin("ry(0.2)"), ["b"]), Step::measure(["b"], "y")];
    let model = Model::builder().wire("a", 2).wire("b", 2).steps(steps).build().unwrap();
    let found = heaviest(&model, &Evidence::new().given("y", 1), 4);
    let logs: Vec<f64> = magnitudes(&found).iter().map(|size| size.log10() + found.log10_scale).collect();
    assert_close(&logs, &[0.1f64.cos().log10() - 1000.0 * 2f64.log10(); 4], 1e-12, "log10 of the weights");
    assert!(!found.complete);
}

#[test]
fn a_wide_graph_is_still_ranked_exactly() {
    let (model, mut weights) = dense_code(&mut Rng::with_seed(2));
    weights.sort_by(|a, b| b.total_cmp(a));
    assert_close(&magnitudes(&heaviest(&model, &Evidence::new(), 6)), &weights[..6], 1e-10, "the best words");
}

#[test]
fn a_record_fixes_the_outcomes_of_a_path() {
    let clicks: Vec<usize> = (0..20).map(|pass| usize::from(pass % 7 == 6)).collect();
    let evidence = Evidence::new().record("y", Records::new(clicks.iter().copied().map(Some)));
    let found = heaviest(&example("monitored.toml"), &evidence, 1);
    let values = found.variables.iter().zip(&found.paths[0].values).filter(|(it, _)| it.name.starts_with("y@"));
    assert_eq!(values.map(|(_, &value)| value).collect::<Vec<_>>(), clicks);
}

#[test]
fn a_graph_that_is_zero_has_no_paths_and_none_cannot_be_asked_for() {
    let model = plain(
        2,
        2,
        [Factor::equal(names(2)), Factor::table(Tensor::real([2, 2], [0.0, 1.0, 1.0, 0.0]).unwrap(), names(2))],
    );
    let found = heaviest(&model, &Evidence::new(), 3);
    assert!(found.complete && found.paths.is_empty() && found.sums.is_empty());
    assert_eq!(cpu().run(&model, &Query::paths(0), &Evidence::new()).unwrap_err().kind(), ErrorKind::InvalidQuery);
}
