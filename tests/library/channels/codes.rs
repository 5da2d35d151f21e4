//! Section VIII: the paper's tables, and decoding.

use fastrand::Rng;
use qfg::{Complex64, Decoding, Engine, ErrorKind, Evidence, Model, Query, Records, Step, Tensor};

use super::{channel, example, from_paulis, liouville};
use crate::support::{assert_close, builtin, cpu, engines, random_entries};

/// The coefficients of σ₀ to σ₃.
type Weights = [Complex64; 4];

const O: Complex64 = Complex64::ZERO;
const I: Complex64 = Complex64::I;
const IMPOSSIBLE: Weights = [O; 4];

fn any_error(seed: u64) -> Weights {
    random_entries(&mut Rng::with_seed(seed), 4).try_into().unwrap()
}

fn wire(position: usize) -> String {
    format!("q{position}")
}

fn copy(from: usize, to: usize) -> Step {
    Step::unitary(builtin("CNOT"), [wire(from), wire(to)])
}

fn hadamard(position: usize) -> Step {
    Step::unitary(builtin("H"), [wire(position)])
}

fn error(weights: Weights, position: usize) -> Step {
    Step::operator(Tensor::new([2, 2], from_paulis(weights)).unwrap(), [wire(position)])
}

/// The detector is the encoder's mirror image, and writes the qubits after the first to `y`.
fn code(length: usize, encoder: &[Step], noise: impl IntoIterator<Item = Step>) -> Model {
    let wires = (1..=length).fold(Model::builder(), |model, position| model.wire(wire(position), 2));
    let measurements = (2..=length).map(|position| Step::measure([wire(position)], "y"));
    wires.steps(encoder.to_vec()).steps(noise).steps(encoder.iter().rev().cloned()).steps(measurements).build().unwrap()
}

fn shor(noise: impl IntoIterator<Item = Step>) -> Model {
    let inner = [1, 4, 7].into_iter().flat_map(|at| [hadamard(at), copy(at, at + 1), copy(at, at + 2)]);
    code(9, &[copy(1, 4), copy(1, 7)].into_iter().chain(inner).collect::<Vec<_>>(), noise)
}

fn given(syndrome: &[usize]) -> Evidence {
    Evidence::new().record("y", Records::new(syndrome.iter().copied().map(Some)))
}

#[track_caller]
fn assert_effect(model: &Model, syndrome: &[usize], effect: Weights) {
    let found = channel(&cpu(), model, &["q1"], &given(syndrome)).liouville();
    assert_close(found.entries(), &liouville(&from_paulis(effect), [2, 2]), 1e-12, syndrome);
}

fn decode(engine: &Engine, model: &Model, qubits: &[&str], evidence: &Evidence) -> Decoding {
    let model = model.with_inputs(qubits.iter().copied()).unwrap();
    engine.run(&model, &Query::decoding(qubits.iter().copied(), [""; 0]), evidence).unwrap().value
}

/// (Y₁, Y₂) in the order of the tables' rows.
const ROWS: [[usize; 2]; 4] = [[0, 0], [1, 0], [0, 1], [1, 1]];

fn table_two([w0, w1, w2, w3]: Weights) -> [Weights; 4] {
    [[w0, O, O, w3], [w1, O, O, w2 * I], [w1, O, O, w2 * I], [O, w1, w2, O]]
}

fn table_three([w0, w1, w2, w3]: Weights) -> [Weights; 4] {
    [[w0, w3, O, O], [w1, w2 * I, O, O], [w1, w2 * I, O, O], [O, O, -w2, w1]]
}

/// The error positions in a block of three that can cause a row's syndrome.
fn causes(row: usize) -> &'static [usize] {
    [&[1, 2, 3][..], &[2], &[3], &[1]][row]
}

#[test]
fn the_repetition_code_of_length_two_projects_the_error() {
    let weights @ [w0, w1, w2, w3] = any_error(1);
    let [direct, check] = [1, 2].map(|position| code(2, &[copy(1, 2)], [error(weights, position)]));
    assert_effect(&direct, &[0], [w0, O, O, w3]);
    assert_effect(&direct, &[1], [O, w1, w2, O]);
    assert_effect(&check, &[0], [w0, O, O, w3]);
    assert_effect(&check, &[1], [w1, O, O, w2 * I]);
}

#[test]
fn table_one_gives_the_effect_of_an_error_in_each_position() {
    let weights @ [w0, w1, w2, w3] = any_error(2);
    let table = [
        [[w0, O, O, w3]; 3],
        [IMPOSSIBLE, [w1, O, O, w2 * I], IMPOSSIBLE],
        [IMPOSSIBLE, IMPOSSIBLE, [w1, O, O, w2 * I]],
        [[O, w1, w2, O], IMPOSSIBLE, IMPOSSIBLE],
    ];
    for position in 1..=3 {
        let model = code(3, &[copy(1, 2), copy(1, 3)], [error(weights, position)]);
        ROWS.iter().zip(table).for_each(|(syndrome, row)| assert_effect(&model, syndrome, row[position - 1]));
    }
}

#[test]
fn tables_two_and_three_depend_on_the_syndrome_alone() {
    let (weights, encoder) = (any_error(3), [hadamard(1), copy(1, 2), copy(1, 3)]);
    for (encoder, table) in [(&encoder[1..], table_two(weights)), (&encoder[..], table_three(weights))] {
        for (row, effect) in table.into_iter().enumerate() {
            for &position in causes(row) {
                assert_effect(&code(3, encoder, [error(weights, position)]), &ROWS[row], effect);
            }
        }
    }
}

#[test]
fn table_four_gives_the_effect_of_the_whole_shor_code() {
    let weights = any_error(4);
    let table_four = |[a, b, c, d]: Weights| [[a, O, O, d], [b, O, O, c * I], [b, O, O, c * I], [O, b, c, O]];
    for (inner, effect) in table_three(weights).into_iter().enumerate() {
        // Only a and b, or only c and d, are there: these are the table's two columns.
        assert!(effect[..2] == [O; 2] || effect[2..] == [O; 2]);
        for (outer, effect) in table_four(effect).into_iter().enumerate() {
            let (first, mut syndrome) = (3 * (causes(outer)[0] - 1), [0; 8]);
            [syndrome[2], syndrome[5]] = ROWS[outer];
            [syndrome[first], syndrome[first + 1]] = ROWS[inner];
            assert_effect(&shor([error(weights, first + causes(inner)[0])]), &syndrome, effect);
        }
    }
}

#[test]
fn the_shor_code_corrects_any_error_in_each_position() {
    for position in 1..=9 {
        let weights = any_error(position as u64);
        let decoding = decode(&cpu(), &shor([error(weights, position)]), &["q1"], &Evidence::new());
        assert!(decoding.syndromes.len() == 4 && decoding.logical_error_rate < 1e-14, "{decoding:?}");
        let mut total = 0.0;
        for syndrome in &decoding.syndromes {
            let (probability, mut pauli) = (10f64.powf(syndrome.log10_probability), [O; 4]);
            pauli[syndrome.best[0]] = probability.sqrt().into();
            let effect = syndrome.channel.as_ref().unwrap().liouville();
            assert_close(effect.entries(), &liouville(&from_paulis(pauli), [2, 2]), 1e-12, position);
            total += probability;
        }
        assert_close(&[total], &[weights.iter().map(Complex64::norm_sqr).sum()], 1e-12, position);
    }
    let two_flips = shor([1, 2].map(|position| Step::channel(builtin("bit_flip(0.5)"), [wire(position)])));
    let one_too_many = shor([1, 2, 3].map(|position| Step::channel(builtin("bit_flip(0.5)"), [wire(position)])));
    let rates =
        [two_flips, one_too_many].map(|model| decode(&cpu(), &model, &["q1"], &Evidence::new()).logical_error_rate);
    assert_close(&rates, &[0.0, 0.5], 1e-12, "flips in known positions");
}

#[test]
fn majority_voting_has_its_textbook_rate_on_every_backend() {
    for (engine, tolerance) in engines() {
        let decoding = decode(&engine, &example("codes/repetition3"), &["q1"], &Evidence::new());
        let best: Vec<usize> = decoding.syndromes.iter().map(|syndrome| syndrome.best[0]).collect();
        assert_eq!((&decoding.variables[..], &best[..]), (&["y1", "y2"].map(String::from)[..], &[0, 0, 0, 1][..]));
        assert_close(&[decoding.logical_error_rate], &[3.0 * 0.01 * 0.9 + 0.001], tolerance, &engine);
    }
}

#[test]
fn a_batch_may_have_gaps_and_impossible_records() {
    let flips = [1, 2].map(|position| Step::channel(builtin("bit_flip(0.1)"), [wire(position)]));
    let model = code(4, &[copy(1, 2), copy(1, 3)], flips).with_inputs(["q1"]).unwrap();
    let rows = [[Some(1), Some(1), Some(0)], [Some(0), Some(0), Some(1)], [Some(1), None, Some(0)]];
    let (query, batch) = (Query::decoding(["q1"], ["y"]), Evidence::new().record("y", Records::batch(rows).unwrap()));
    let answer = cpu().run(&model, &query, &batch).unwrap();
    let [whole, gapped] = &answer.value.syndromes[..] else { panic!("{answer:?}") };
    assert_eq!((whole.record, gapped.record, &gapped.values[..]), (0, 2, &rows[2][..]));
    assert_close(
        &[whole.posterior.clone(), gapped.posterior.clone()].concat(),
        &[0.0, 1.0, 0.0, 0.0, 0.5, 0.5, 0.0, 0.0],
        1e-12,
        "",
    );
    assert_close(
        &[answer.value.logical_error_rate, answer.log10_evidence],
        &[0.25, (0.09f64 * 0.18).log10()],
        1e-12,
        "",
    );
    assert!(answer.notes[0].contains("record 2"), "{:?}", answer.notes);
    assert_eq!(cpu().run(&model, &query, &given(&[0, 0, 1])).unwrap_err().kind(), ErrorKind::ImpossibleEvidence);

    let rest = cpu().run(&model, &query, &Evidence::new().given("y@0", 1)).unwrap().value.syndromes;
    assert_eq!(rest.iter().map(|one| one.values[1]).collect::<Vec<_>>(), [Some(0), Some(1)]);
}

#[test]
fn the_decoder_sees_the_readout_and_not_the_noise() {
    let model = Model::from_toml(
        r#"wires = { q = 2, flag = 2 }
        steps = [
          { draw = [0.5, 0.5], to = "flip" },
          { unitary = [[[1, 0], [0, 1]], [[0, 1], [1, 0]]], select = ["flip"], on = ["q"] },
          { prepare = [[1, 0], [0, 1]], select = ["flip"], on = ["flag"] },
          { measure = ["flag"], to = "ideal" },
          { draw = [[0.9, 0.1], [0.1, 0.9]], select = ["ideal"], to = "read" },
        ]"#,
    );
    let decoding = decode(&cpu(), &model.unwrap(), &["q"], &Evidence::new());
    assert_eq!(decoding.variables, ["read"]);
    assert_close(&[decoding.logical_error_rate], &[0.1], 1e-12, "the readout's own error");
}

#[test]
fn each_logical_qubit_gets_its_own_correction() {
    let noise = [("X", 1), ("Y", 2), ("Z", 3)].map(|(name, position)| Step::unitary(builtin(name), [wire(position)]));
    let bare = (1..=3).fold(Model::builder(), |model, position| model.wire(wire(position), 2)).steps(noise);
    let decoding = decode(&cpu(), &bare.build().unwrap(), &["q3", "q1", "q2"], &Evidence::new());
    assert_eq!((&decoding.syndromes[0].best[..], decoding.logical_error_rate), (&[3, 1, 2][..], 0.0));
}

#[test]
fn a_classical_code_over_a_quantum_channel_is_decoded_as_over_a_classical_one() {
    let one_given = [0.28f64, 0.96].map(|amplitude| (amplitude * 0.96).powi(2));
    let likelihood = |message: usize, received: usize| {
        let [a, b, c, d] = [3, 2, 1, 0].map(|bit| message >> bit & 1);
        let bits = [a, b, c, d, a ^ b ^ d, a ^ c ^ d, b ^ c ^ d].into_iter().rev().enumerate();
        bits.map(|(at, bit)| if received >> at & 1 == 1 { one_given[bit] } else { 1.0 - one_given[bit] }).product()
    };
    let query = Query::message_decoding(["x1", "x2", "x3", "x4"], ["y"]);
    let decoding = cpu().run(&example("codes/hamming"), &query, &Evidence::new()).unwrap().value;
    assert_eq!(decoding.syndromes.len(), 128);
    let mut success = 0.0;
    for (received, syndrome) in decoding.syndromes.iter().enumerate() {
        let all: Vec<f64> = (0..16).map(|message| likelihood(message, received)).collect();
        let (total, highest) = (all.iter().sum::<f64>(), all.iter().copied().fold(0.0, f64::max));
        let chosen = all[syndrome.best.iter().fold(0, |message, bit| 2 * message + bit)];
        assert_close(&[chosen, syndrome.log10_probability], &[highest, (total / 16.0).log10()], 1e-12, received);
        success += highest / 16.0;
    }
    assert_close(&[decoding.logical_error_rate], &[1.0 - success], 1e-12, "the block error rate");
}
