//! Maximum-likelihood decoding of any model of an encoder, a channel and a detector (section VIII).

use std::sync::Arc;

use super::inputs::Ends;
use super::pauli::Paulis;
use super::{Channel, noise_floor, syndrome};
use crate::backend::Inputs;
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::graph::{Observed, Question};
use crate::memory::ensure_fits;
use crate::model::Variable;
use crate::plan::Goal;
use crate::query::Query;
use crate::query::naming::owned;
use crate::query::request::Ask;
use crate::query::selection::{Bare, Selection};
use crate::query::solver::Solver;
use crate::tensor::{C64, Tensor, Wide, normalize, unravel, volume};

/// The best decision for each syndrome, and how often it is wrong.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Decoding {
    /// The names of a syndrome's variables.
    pub variables: Vec<String>,
    /// The names of a classical message's variables; none for logical qubits.
    pub message: Vec<String>,
    /// The possible syndromes that agree with the evidence, record by record and in row-major order. One that is only
    /// rounding beside the others is left out.
    pub syndromes: Vec<Syndrome>,
    /// The probability of [`failure`](Syndrome::failure) given the evidence; for a batch, its mean over the records.
    pub logical_error_rate: f64,
}

/// One syndrome, and what to do about it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Syndrome {
    /// The record that it belongs to, counted from 0.
    pub record: usize,
    /// The value of each variable; `None` at a gap in the record.
    pub values: Vec<Option<usize>>,
    /// log₁₀ of the probability of these values together with the rest of the evidence. Logical qubits are taken to
    /// be maximally mixed.
    pub log10_probability: f64,
    /// For each decision, in row-major order, the probability that it is right given the syndrome. For a Pauli
    /// correction that is the entanglement fidelity which it leaves.
    pub posterior: Vec<f64>,
    /// The first of the best decisions: for each logical qubit the correction I, X, Y or Z as 0 to 3, or the value of
    /// each variable of the message.
    pub best: Vec<usize>,
    /// The posterior of all the other decisions.
    pub failure: f64,
    /// The effective channel before the correction, not normalised; `None` for a classical message.
    pub channel: Option<Channel>,
}

impl Query<Decoding> {
    /// Decodes the logical qubits that go in at the [inputs](crate::Model::with_inputs) of a model and come out at
    /// `outputs`, or with none at the inputs themselves.
    ///
    /// In `syndrome` a bare name stands for all its writes. With none it is every measurement's outcome, or the `draw`
    /// that reads that outcome out. The evidence, which may be a batch, fixes any part of it; each value of the rest
    /// is decoded. The answer's `log10_evidence` is summed over the possible records.
    ///
    /// ```
    /// use qfg::{Engine, Evidence, Model, Query, Step, Tensor};
    ///
    /// let (cnot, flip) = (Tensor::builtin("CNOT")?, Tensor::builtin("bit_flip(0.1)")?);
    /// let copies = ["b", "c"].map(|copy| Step::unitary(cnot.clone(), ["a", copy]));
    /// let code = Model::builder()
    ///     .wire("a", 2)
    ///     .wire("b", 2)
    ///     .wire("c", 2)
    ///     .steps(copies.clone())
    ///     .steps(["a", "b", "c"].map(|wire| Step::channel(flip.clone(), [wire])))
    ///     .steps(copies)
    ///     .step(Step::measure(["b", "c"], "s"))
    ///     .build()?;
    /// let query = Query::decoding(["a"], ["s"]);
    /// let decoding = Engine::new().run(&code.with_inputs(["a"])?, &query, &Evidence::new())?.value;
    /// assert_eq!(decoding.syndromes[3].best, [1]);
    /// assert!((decoding.logical_error_rate - 0.028).abs() < 1e-12);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn decoding(
        outputs: impl IntoIterator<Item = impl Into<String>>,
        syndrome: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        Self::new(Decode { sent: Sent::Qubits(owned(outputs)), syndrome: owned(syndrome) })
    }

    /// As [`decoding`](Self::decoding), for a classical message in these variables; a bare name stands for all its
    /// writes. The model needs no inputs.
    pub fn message_decoding(
        message: impl IntoIterator<Item = impl Into<String>>,
        syndrome: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        Self::new(Decode { sent: Sent::Message(owned(message)), syndrome: owned(syndrome) })
    }
}

#[derive(Debug)]
struct Decode {
    sent: Sent,
    syndrome: Vec<String>,
}

#[derive(Debug)]
enum Sent {
    Qubits(Vec<String>),
    Message(Vec<String>),
}

/// A [`Decode`] with its names resolved. The job's array has one block for each value of the open variables.
struct Decoder {
    question: Question,
    syndrome: Selection,
    open_shape: Vec<usize>,
    message: Vec<String>,
    /// The logical qubits, unless the message is classical.
    qubits: Option<(Paulis, [usize; 2])>,
    decision_shape: Vec<usize>,
}

impl Decode {
    fn resolve(&self, solver: &Solver<'_>) -> Result<Decoder> {
        let (model, mut question) = (solver.model, solver.batch_question());
        let syndrome = syndrome::resolve(model, &self.syndrome)?;
        let known_bytes = 16.0 * syndrome.shape(model)?.len() as f64;
        question.open =
            syndrome.variables().filter(|&variable| syndrome::is_open(&solver.observed, variable)).collect();
        let open_shape: Vec<usize> = question.open.iter().map(|&variable| model.alphabet(variable)).collect();
        let (message, qubits, decision_shape, block) = match &self.sent {
            Sent::Qubits(outputs) => {
                let ends = Ends::resolve(model, outputs)?;
                let paulis = Paulis::spanning(ends.sizes)?;
                question = ends.open_in(question);
                (Vec::new(), Some((paulis, ends.sizes)), vec![4; paulis.qubits], ends.entry_count())
            }
            Sent::Message(texts) if texts.is_empty() => {
                return Err(Error::new(ErrorKind::InvalidQuery, "the message has no variables"));
            }
            Sent::Message(texts) => {
                let message = Selection::resolve(model, texts, Bare::AllWrites)?;
                let shape = message.shape(model)?;
                question.open.extend(message.variables());
                let block = volume(&shape);
                (message.names().collect(), None, shape, block)
            }
        };
        let syndromes = volume(&open_shape) * solver.observed.rows() as f64;
        let what = format!("a table of 2^{:.0} syndromes", syndromes.min(f64::MAX).log2());
        ensure_fits(&what, syndromes * (64.0 * block + known_bytes + 256.0)).map_err(|error| {
            error.advise("give the syndromes to decode").remedy(Remedy::GivenValues).remedy(Remedy::Record)
        })?;
        Ok(Decoder { question, syndrome, open_shape, message, qubits, decision_shape })
    }
}

/// The syndromes of one record.
struct Decoded {
    syndromes: Vec<Syndrome>,
    error_rate: f64,
    log10_evidence: f64,
}

impl Decoder {
    /// The array of each record. They go together, unless a checkpoint has begun on them one by one.
    fn arrays(&self, solver: &mut Solver<'_>) -> Result<Vec<Tensor>> {
        let (job, batch) = ((self.question.clone(), Goal::Exterior), Arc::clone(&solver.observed));
        let alone = |record: usize| Inputs { observed: Arc::new(batch.only(record)), ..Inputs::default() };
        if batch.rows() > 1 && solver.resumes(&job, &alone(0))? {
            return (0..batch.rows()).map(|record| Ok(solver.execute(job.clone(), alone(record))?.array(0))).collect();
        }
        let outputs = solver.execute(job, solver.inputs())?;
        Ok((0..batch.rows()).map(|record| outputs.array(record)).collect())
    }

    fn decode(&self, solver: &Solver<'_>, record: usize, array: &Tensor) -> Result<Decoded> {
        let blocks = array.entries().chunks_exact(array.entries().len() / volume(&self.open_shape) as usize);
        let weights: Vec<C64> = blocks.clone().flat_map(|block| self.weights(block)).collect();
        let mut joint = vec![0.0; weights.len()];
        let irregularity = normalize(&weights, &mut joint);
        let log10_evidence = solver.condition_on(Wide::new(weights.iter().sum(), array.exponent()), irregularity)?;

        let noise = noise_floor(solver.precision_used());
        let mut decoded = Decoded { syndromes: Vec::new(), error_rate: 0.0, log10_evidence };
        for (at, (block, joint)) in blocks.zip(joint.chunks_exact(volume(&self.decision_shape) as usize)).enumerate() {
            let share: f64 = joint.iter().sum();
            if share <= noise {
                continue;
            }
            let (posterior, best, failure) = decide(joint, noise);
            decoded.error_rate += share * failure;
            decoded.syndromes.push(Syndrome {
                record,
                values: self.values(&solver.observed, record, at),
                log10_probability: log10_evidence + share.log10(),
                posterior,
                best: unravel(best, &self.decision_shape),
                failure,
                channel: self.channel(block, array, solver),
            });
        }
        Ok(decoded)
    }

    /// The weight of each decision being the right one.
    fn weights(&self, block: &[C64]) -> Vec<C64> {
        self.qubits.map_or_else(|| block.to_vec(), |(paulis, _)| paulis.weights(block))
    }

    fn channel(&self, block: &[C64], array: &Tensor, solver: &Solver<'_>) -> Option<Channel> {
        self.qubits.map(|(_, sizes)| Channel::of_state(block, array.exponent(), sizes, solver.precision_used()))
    }

    fn values(&self, observed: &Observed, record: usize, block: usize) -> Vec<Option<usize>> {
        let mut open = unravel(block, &self.open_shape).into_iter();
        let value = |variable: Variable| {
            if syndrome::is_open(observed, variable) { open.next() } else { observed.value(record, variable) }
        };
        self.syndrome.variables().map(value).collect()
    }
}

/// The posterior, the position of the best decision, and the probability that it is wrong.
fn decide(joint: &[f64], noise: f64) -> (Vec<f64>, usize, f64) {
    /// Decisions this many roundings apart are tied, so that every backend makes the same one.
    const TIE: f64 = 16.0;
    let (total, highest) = (joint.iter().sum::<f64>(), joint.iter().copied().fold(0.0, f64::max));
    let posterior: Vec<f64> = joint.iter().map(|&p| if p > noise * highest { p / total } else { 0.0 }).collect();
    let best = joint.iter().position(|&p| p >= highest * (1.0 - TIE * noise)).unwrap_or(0);
    // Not 1 minus the best, which would lose the digits of a small rate.
    let failure = posterior.iter().enumerate().filter(|&(at, _)| at != best).fold(0.0, |sum, (_, p)| sum + p);
    (posterior, best, failure)
}

impl Ask for Decode {
    type Output = Decoding;

    fn plan(&self, solver: &mut Solver<'_>) -> Result<()> {
        solver.prepare((self.resolve(solver)?.question, Goal::Exterior))
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Decoding, f64)> {
        let (decoder, rows) = (self.resolve(solver)?, solver.observed.rows());
        let (mut possible, mut impossible) = (Vec::new(), Vec::new());
        for (record, array) in decoder.arrays(solver)?.iter().enumerate() {
            match decoder.decode(solver, record, array) {
                Err(error) if error.kind() == ErrorKind::ImpossibleEvidence => impossible.push((record, error)),
                decoded => possible.push((solver.observed.count_of(record), decoded?)),
            }
        }
        if let Some((first, error)) = impossible.first() {
            if possible.is_empty() {
                return Err(error.clone());
            }
            let (count, first) = (impossible.len(), first + 1);
            solver.note(format!("left out {count} of {rows} records for probability 0; the first is record {first}"));
        }
        let seen: f64 = possible.iter().map(|(count, _)| count).sum();
        let failures: f64 = possible.iter().map(|(count, one)| count * one.error_rate).sum();
        let logical_error_rate = failures / seen.max(f64::MIN_POSITIVE);
        let log10_evidence = possible.iter().map(|(count, one)| count * one.log10_evidence).sum();
        let syndromes = possible.into_iter().flat_map(|(_, one)| one.syndromes).collect();
        let variables = decoder.syndrome.names().collect();
        Ok((Decoding { variables, message: decoder.message, syndromes, logical_error_rate }, log10_evidence))
    }
}
