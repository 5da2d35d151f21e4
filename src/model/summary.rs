//! What a model holds, in a few lines.

use super::checked::{Instruction, Model};

/// What a model holds. See [`Model::summary`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// The quantum wires, in the order of their declaration.
    pub wires: Vec<WireSummary>,
    /// The classical names: the declared variables, then the outcomes in the order of their first write.
    pub names: Vec<NameSummary>,
    /// The kinds of step, in the order of their first use.
    pub steps: Vec<StepCount>,
    /// How many plain factors there are.
    pub factors: usize,
}

/// A quantum wire.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WireSummary {
    /// What the model calls it.
    pub name: String,
    /// The dimension of its state space.
    pub dimension: usize,
}

/// A classical name.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NameSummary {
    /// What the model calls it.
    pub name: String,
    /// How many variables it stands for, counting every pass of every repeat.
    pub writes: usize,
    /// The alphabet sizes among its writes, in increasing order; nearly always one.
    pub alphabets: Vec<usize>,
    /// Whether it is a declared variable, which no step writes.
    pub declared: bool,
    /// Whether its writes are real numbers, which have no alphabet.
    pub is_real: bool,
}

/// How often a kind of step occurs.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StepCount {
    /// The step's key in a model file, such as `unitary`.
    pub keyword: &'static str,
    /// How often it stands in the model.
    pub written: usize,
    /// How often it happens, counting every pass of every repeat.
    pub unrolled: usize,
}

impl Model {
    /// The wires, the names, and how many steps and factors there are.
    ///
    /// ```
    /// use qfg::{Model, Step};
    ///
    /// let model = Model::builder().wire("q", 3).step(Step::repeat(10, [Step::measure(["q"], "y")])).build()?;
    /// let summary = model.summary();
    /// assert_eq!((summary.names[0].writes, &summary.names[0].alphabets[..]), (10, &[3][..]));
    /// assert_eq!((summary.steps[0].written, summary.steps[0].unrolled), (1, 10));
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn summary(&self) -> Summary {
        let wires =
            self.visible_wires().iter().map(|wire| WireSummary { name: wire.name.clone(), dimension: wire.dimension });
        let visible = self.names.iter().zip(&self.alphabets).filter(|(name, _)| !name.hidden);
        let names = visible.map(|(name, alphabets)| NameSummary {
            name: name.text.clone(),
            writes: name.writes,
            alphabets: if name.is_real { Vec::new() } else { alphabets.distinct() },
            is_real: name.is_real,
            declared: name.free.is_some(),
        });
        let mut steps = Vec::new();
        count_steps(&self.steps, 1, &mut steps);
        Summary { wires: wires.collect(), names: names.collect(), steps, factors: self.factors.len() }
    }
}

fn count_steps(instructions: &[Instruction], passes: usize, counts: &mut Vec<StepCount>) {
    for instruction in instructions {
        match instruction {
            Instruction::Repeat { count, body } => count_steps(body, passes * count, counts),
            Instruction::Apply(operation) => match counts.iter_mut().find(|count| count.keyword == operation.keyword) {
                Some(count) => {
                    count.written += 1;
                    count.unrolled += passes;
                }
                None => counts.push(StepCount { keyword: operation.keyword, written: 1, unrolled: passes }),
            },
        }
    }
}
