//! What programs really take of a backend, beside what their plans say.

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;

use super::{Controls, Inputs, Machine, Outputs, Session};
use crate::backend::gpu::tests::gpu;
use crate::backend::{Cpu, GpuKernels, Kernels, Precision};
use crate::graph::{Observed, Question, Values};
use crate::model::{Factor, Model, RecordTable, Step, Variable};
use crate::plan::{Goal, Sampler, Settings, plan};
use crate::program::Program;
use crate::tensor::Tensor;

fn program(model: &Model, question: &Question, goal: &Goal, entries: f64) -> Arc<Program> {
    plan(model, question, goal, Settings::with_budget(entries)).unwrap().program
}

fn run<K: Kernels<Buffer: Send> + Send>(kernels: K, program: &Arc<Program>, observed: &Observed) -> (Outputs, K) {
    let mut machine = Machine::new(kernels, Arc::clone(program));
    let inputs = Inputs { observed: Arc::new(observed.clone()), ..Inputs::default() };
    (machine.run(inputs, Controls::default(), None).unwrap(), machine.kernels)
}

fn random_hypergraph(rng: &mut Rng) -> Model {
    let sizes: Vec<usize> = (0..16).map(|_| [2, 2, 2, 3][rng.usize(..4)]).collect();
    let mut builder = sizes
        .iter()
        .enumerate()
        .fold(Model::builder(), |builder, (at, &size)| builder.variable(format!("x{at}"), size));
    for _ in 0..40 {
        let on = rng.choose_multiple(0..sizes.len(), 3);
        let shape: Vec<usize> = on.iter().map(|&at| sizes[at]).collect();
        let table = Tensor::real(shape.clone(), (0..shape.iter().product()).map(|_| 0.5 + rng.f64())).unwrap();
        builder = builder.factor(Factor::table(table, on.iter().map(|at| format!("x{at}"))));
    }
    builder.build().unwrap()
}

#[test]
fn every_budget_holds_and_gives_the_same_answer() {
    let (mut rng, none, mut sliced) = (Rng::with_seed(1), Observed::default(), 0);
    for case in 0..6 {
        let model = random_hypergraph(&mut rng);
        let (question, goal) = match case % 2 {
            0 => (
                Question {
                    open: (0..2 * case).map(|name| Variable { name, write: 0 }).collect(),
                    ..Question::default()
                },
                Goal::Exterior,
            ),
            _ => (Question { probed_names: (0..16).collect(), ..Question::default() }, Goal::Marginals),
        };
        let numbers = |mut outputs: Outputs| {
            let array = outputs.array(0).unscaled();
            let marginals = outputs.take_report(0).marginals.into_values().flat_map(|list| list.values);
            array.entries().iter().map(|entry| entry.re).chain(marginals).collect::<Vec<f64>>()
        };
        let whole = program(&model, &question, &goal, 1e9);
        let wanted = numbers(run(Cpu::<f64>::new(u64::MAX), &whole, &none).0);
        for entries in [1500.0, 2500.0, 6000.0] {
            sliced += usize::from(whole.peak > entries);
            // In f32 the constants are copied, so the backend's count includes them.
            let (outputs, cpu) =
                run(Cpu::<f32>::new(8 * entries as u64), &program(&model, &question, &goal, entries), &none);
            assert!(cpu.peak_bytes() <= 8 * entries as u64, "{} bytes for {entries} entries", cpu.peak_bytes());
            approx::assert_relative_eq!(numbers(outputs)[..], wanted[..], max_relative = 1e-4);
        }
    }
    assert!(sliced >= 12, "only {sliced} budgets needed slices");
}

/// Qubits that are turned, entangled and weakly measured, with a record that has gaps.
fn monitored(qubits: usize, count: usize) -> (Model, Observed) {
    let (wire, gate) = (|at: usize| format!("q{at}"), |name: &str| Tensor::builtin(name).unwrap());
    let turns = (1..qubits).flat_map(|at| {
        [Step::unitary(gate("rx(0.9)"), [wire(at - 1)]), Step::unitary(gate("rxx(0.4)"), [wire(at - 1), wire(at)])]
    });
    let weak = Step::povm(Tensor::real([2, 2, 2], [0.7, 0.0, 0.0, 0.2, 0.3, 0.0, 0.0, 0.8]).unwrap(), ["q0"], "y");
    let builder = (0..qubits).fold(Model::builder(), |builder, at| builder.wire(wire(at), 2));
    let table = RecordTable::new(1, count, (0..count as i32).map(|at| at % 3 - 1).collect());
    (
        builder.step(Step::repeat(count, turns.chain([weak]))).build().unwrap(),
        Observed { names: BTreeMap::from([(0, Values::Record(table))]), ..Observed::default() },
    )
}

#[test]
fn the_backward_pass_keeps_its_waypoints_inside_the_budget() {
    const ENTRIES: u64 = 256 * 30;
    let (model, observed) = monitored(4, 300);
    let question = Question { evidence: observed.patterns(), probed_names: [0].into(), ..Question::default() };
    let (outputs, cpu) =
        run(Cpu::<f32>::new(8 * ENTRIES), &program(&model, &question, &Goal::Marginals, ENTRIES as f64), &observed);
    assert_eq!(outputs.reports[&0].marginals.values().map(|list| list.values.len()).sum::<usize>(), 600);
    assert!(cpu.peak_bytes() <= 8 * ENTRIES, "{}", cpu.peak_bytes());
}

#[test]
fn a_long_record_takes_few_dispatches() {
    let (model, observed) = monitored(2, 100_000);
    let program =
        program(&model, &Question { evidence: observed.patterns(), ..Question::default() }, &Goal::Exterior, 1e8);
    let (outputs, kernels) = run(gpu().kernels(Precision::F32, 1 << 30).unwrap(), &program, &observed);
    assert!(kernels.dispatches() < 300, "{}", kernels.dispatches());
    let wanted = run(Cpu::<f64>::new(u64::MAX), &program, &observed).0.totals[0].log10();
    approx::assert_relative_eq!(outputs.totals[0].log10(), wanted, max_relative = 1e-5);
}

fn as_hardware() -> GpuKernels {
    let precision = if gpu().adapter().supports_f64 { Precision::F64 } else { Precision::F32 };
    gpu().posing_as(true).kernels(precision, 1 << 30).unwrap()
}

#[test]
fn hardware_smooths_a_long_record_in_few_readbacks() {
    let (model, observed) = monitored(1, 30_000);
    let question = Question { evidence: observed.patterns(), probed_names: [0].into(), ..Question::default() };
    let program = program(&model, &question, &Goal::Marginals, 1e8);
    let (got, kernels) = run(as_hardware(), &program, &observed);
    let counts = kernels.counts();
    assert!(counts.narrow_dispatches <= 20 && counts.readbacks <= 6, "{counts:?}");
    let marginals = |mut outputs: Outputs| outputs.take_report(0).marginals.into_values().flat_map(|list| list.values);
    let [got, wanted] =
        [got, run(Cpu::<f64>::new(u64::MAX), &program, &observed).0].map(|all| Vec::from_iter(marginals(all)));
    assert_eq!(got.len(), 60_000);
    approx::assert_abs_diff_eq!(got[..], wanted[..], epsilon = 1e-5);
}

fn drawn<K: Kernels<Buffer: Send> + Send>(
    kernels: K,
    program: &Arc<Program>,
    inputs: &Inputs,
) -> (Vec<u32>, Vec<f64>, K) {
    let mut machine = Machine::new(kernels, Arc::clone(program));
    let mut outputs = machine.run(inputs.clone(), Controls::default(), None).unwrap();
    let report = outputs.take_report(0);
    let logs = report.log10_probabilities.into_iter().chain([outputs.totals[0].log10()]).collect();
    (report.draws.into_values().flat_map(|list| list.values).collect(), logs, machine.kernels)
}

#[test]
fn shots_are_drawn_on_the_device_as_on_the_host() {
    const SHOTS: usize = 37;
    const PASSES: usize = 60;
    let (model, with_gaps) = monitored(2, PASSES);
    let samplers =
        [Sampler::Descent, Sampler::Chain { may_go_forward: false }, Sampler::Chain { may_go_forward: true }];
    for sampler in samplers {
        let goes_forward = sampler == Sampler::Chain { may_go_forward: true };
        let observed = if goes_forward { Observed::default() } else { with_gaps.clone() };
        let question = Question { evidence: observed.patterns(), probed_names: [0].into(), ..Question::default() };
        let program = program(&model, &question, &Goal::Sample { shots: SHOTS, sampler }, 1e8);
        let inputs = Inputs { observed: Arc::new(observed), seed: 9, first_shot: 5, shots: SHOTS, ..Inputs::default() };
        let (values, logs, kernels) = drawn(as_hardware(), &program, &inputs);
        let (wanted_values, wanted_logs, _) = drawn(Cpu::<f64>::new(u64::MAX), &program, &inputs);
        assert_eq!(values.len(), SHOTS * PASSES);
        assert_eq!(values, wanted_values, "{sampler:?}");
        approx::assert_abs_diff_eq!(logs[..], wanted_logs[..], epsilon = 1e-4);
        let counts = kernels.counts();
        assert!(counts.dispatches > 0 && counts.readbacks <= 10, "{sampler:?}: {counts:?}");
    }
}
