//! Steps and factors as a user writes them: with names, and not yet checked.

use super::expression::Expression;
use crate::error::excerpt;
use crate::tensor::Tensor;

/// How deeply repeats may nest, so that a pass over a model may recurse.
pub(crate) const MOST_NESTED_REPEATS: usize = 32;

/// One thing that happens to wires or classical variables. [`ModelBuilder::build`](crate::ModelBuilder::build)
/// checks it.
///
/// A matrix is indexed `[out, in]`. M is the product of the dimensions of the step's wires, of which the first is the
/// most significant. Each write to a name makes a new variable: `y@0`, `y@1`, and so on.
///
/// Operators may be [sparse](Tensor::sparse). Several are given as a [`Tensor::stack`], or as one sparse matrix of
/// shape `[n · M, M]`. An [`Expression`] has a method for each kind of step too.
#[derive(Clone, Debug)]
pub struct Step {
    pub(super) kind: StepKind,
    pub(super) wires: Vec<String>,
    pub(super) select: Vec<String>,
    pub(super) jumps: Vec<Expression>,
    /// Of an evolution.
    pub(super) time: Option<Expression>,
    pub(super) to: Option<String>,
    pub(super) watched: Vec<Watched>,
    /// Of what is watched.
    pub(super) efficiency: Option<Expression>,
    pub(super) most: Option<usize>,
    pub(super) label: Option<String>,
}

/// A jump operator that a detector watches.
#[derive(Clone, Debug)]
pub(super) struct Watched {
    pub detector: Detector,
    pub operator: Expression,
    pub to: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Detector {
    Homodyne,
    Count,
}

impl Detector {
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Homodyne => "homodyne",
            Self::Count => "count",
        }
    }
}

#[derive(Clone, Debug)]
pub(super) enum StepKind {
    With(Role, Expression),
    Normal { mean: Expression, sigma: Expression },
    Measure,
    Reset,
    Repeat { count: usize, steps: Vec<Step>, depth: usize },
}

/// What a step does with its tensor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Prepare,
    Unitary,
    Operator,
    Channel,
    Evolve,
    Basis,
    Instrument,
    Povm,
    Draw,
}

impl Role {
    /// Whether the factors of its tensor can be steps of their own.
    pub fn may_be_a_product(self) -> bool {
        matches!(self, Self::Prepare | Self::Unitary | Self::Operator | Self::Channel)
    }

    pub fn keyword(self) -> &'static str {
        match self {
            Self::Prepare => "prepare",
            Self::Unitary => "unitary",
            Self::Operator => "operator",
            Self::Channel => "channel",
            Self::Evolve => "evolve",
            Self::Basis => "measure",
            Self::Instrument => "instrument",
            Self::Povm => "povm",
            Self::Draw => "draw",
        }
    }
}

fn strings(names: impl IntoIterator<Item = impl Into<String>>) -> Vec<String> {
    names.into_iter().map(Into::into).collect()
}

/// How errors name the step or factor at `index` of its list, such as "step 3 (unitary `U`)".
pub(crate) fn place(what: &str, index: usize, keyword: &str, label: Option<&str>) -> String {
    let label = label.map(|label| format!(" `{}`", excerpt(label))).unwrap_or_default();
    format!("{what} {} ({keyword}{label})", index + 1)
}

impl Step {
    fn new(kind: StepKind, wires: Vec<String>, to: Option<String>) -> Self {
        Self {
            kind,
            wires,
            select: Vec::new(),
            jumps: Vec::new(),
            time: None,
            to,
            watched: Vec::new(),
            efficiency: None,
            most: None,
            label: None,
        }
    }

    /// Discards what the wires held, and puts there a pure state `[M]` or a density matrix `[M, M]`.
    pub fn prepare(state: Tensor, on: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Expression::from(state).prepare().on(on)
    }

    /// ρ → UρUᴴ, for a unitary `[M, M]`.
    pub fn unitary(matrix: Tensor, on: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Expression::from(matrix).unitary().on(on)
    }

    /// ρ → AρAᴴ, for any `[M, M]`. The result is not normalised.
    pub fn operator(matrix: Tensor, on: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Expression::from(matrix).operator().on(on)
    }

    /// ρ → Σₖ EₖρEₖᴴ, for Kraus operators `[K, M, M]`.
    pub fn channel(operators: Tensor, on: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Expression::from(operators).channel().on(on)
    }

    /// The unitary exp(−iHt), for a Hermitian `[M, M]`, dense or sparse. An infinite time is the limit of the evolution.
    pub fn evolve(hamiltonian: Tensor, time: f64, on: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Expression::from(hamiltonian).evolve(time).on(on)
    }

    /// A projection measurement in the standard basis, with M outcomes.
    pub fn measure(wires: impl IntoIterator<Item = impl Into<String>>, to: impl Into<String>) -> Self {
        Self::new(StepKind::Measure, strings(wires), Some(to.into()))
    }

    /// A projection measurement whose outcome y leaves column y of the unitary `basis`.
    pub fn measure_in(
        basis: Tensor,
        wires: impl IntoIterator<Item = impl Into<String>>,
        to: impl Into<String>,
    ) -> Self {
        Expression::from(basis).measure(to).on(wires)
    }

    /// A general measurement ρ → Σₖ A(y,k)ρA(y,k)ᴴ, for operators `[Y, M, M]` or `[Y, K, M, M]`.
    pub fn instrument(
        operators: Tensor,
        on: impl IntoIterator<Item = impl Into<String>>,
        to: impl Into<String>,
    ) -> Self {
        Expression::from(operators).instrument(to).on(on)
    }

    /// The instrument with A(y) = √E(y), for effects `[Y, M, M]`.
    pub fn povm(effects: Tensor, on: impl IntoIterator<Item = impl Into<String>>, to: impl Into<String>) -> Self {
        Expression::from(effects).povm(to).on(on)
    }

    /// Discards what the wires held, and prepares basis state 0.
    pub fn reset(wires: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::new(StepKind::Reset, strings(wires), None)
    }

    /// A classical random variable with the distribution `[Y]`.
    pub fn draw(distribution: Tensor, to: impl Into<String>) -> Self {
        Expression::from(distribution).draw(to)
    }

    /// The inner steps, `count` times. Repeats nest up to 32 deep.
    pub fn repeat(count: usize, steps: impl IntoIterator<Item = Step>) -> Self {
        let mut steps: Vec<Step> = steps.into_iter().collect();
        let depth = 1 + steps.iter().map(Self::depth).max().unwrap_or(0);
        if depth > MOST_NESTED_REPEATS {
            // The builder refuses it by its depth. Without a body, cloning or dropping it cannot overflow the stack.
            steps.clear();
        }
        Self::new(StepKind::Repeat { count, steps, depth }, Vec::new(), None)
    }

    /// Lets classical variables pick the tensor, which has one leading axis for each. A bare name is its latest write.
    #[must_use]
    pub fn select(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { select: strings(names), ..self }
    }

    /// Makes an [`evolve`](Self::evolve) step the Lindblad equation dρ/dt = −i\[H,ρ\] + Σ (LρLᴴ − ½{LᴴL,ρ}). Each L
    /// is `[M, M]`, or has the Hamiltonian's selected axes too.
    #[must_use]
    pub fn jumps(self, operators: impl IntoIterator<Item = Tensor>) -> Self {
        Self { jumps: operators.into_iter().map(Into::into).collect(), ..self }
    }

    /// Adds one more jump operator, or a list of them such as `"Z[s[i]] for i in range(8)"`.
    #[must_use]
    pub fn jump(mut self, operator: impl Into<Expression>) -> Self {
        self.jumps.push(operator.into());
        self
    }

    /// Adds a jump operator L to an evolution, and watches it by homodyne detection: dY = √η tr((L + Lᴴ)ρ) dt + dW. The
    /// real number ΔY / time is written to `to`. Call it again for several currents at once.
    #[must_use]
    pub fn homodyne(self, operator: impl Into<Expression>, to: impl Into<String>) -> Self {
        self.watch(Detector::Homodyne, operator.into(), to.into())
    }

    /// Adds a jump operator to an evolution, and writes the number of its detected jumps to `to`.
    #[must_use]
    pub fn count(self, operator: impl Into<Expression>, to: impl Into<String>) -> Self {
        self.watch(Detector::Count, operator.into(), to.into())
    }

    fn watch(mut self, detector: Detector, operator: Expression, to: String) -> Self {
        self.watched.push(Watched { detector, operator, to });
        self
    }

    /// The efficiency η of the step's detectors: one number from 0 to 1, or one for each. The default is 1.
    #[must_use]
    pub fn efficiency(self, efficiency: impl Into<Expression>) -> Self {
        Self { efficiency: Some(efficiency.into()), ..self }
    }

    /// The highest [`count`](Self::count), which stands for that many jumps or more. The default is 1.
    #[must_use]
    pub fn most(self, jumps: usize) -> Self {
        Self { most: Some(jumps), ..self }
    }

    /// The wires that a tensor acts on where its expression names none. An array's name stands for all its wires.
    #[must_use]
    pub fn on(self, wires: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { wires: strings(wires), ..self }
    }

    /// Names the step in errors and drawings.
    #[must_use]
    pub fn label(self, text: impl Into<String>) -> Self {
        Self { label: Some(text.into()), ..self }
    }

    fn depth(&self) -> usize {
        match self.kind {
            StepKind::Repeat { depth, .. } => depth,
            _ => 0,
        }
    }

    pub(super) fn keyword(&self) -> &'static str {
        match self.kind {
            StepKind::With(role, _) => role.keyword(),
            StepKind::Normal { .. } => "normal",
            StepKind::Measure => "measure",
            StepKind::Reset => "reset",
            StepKind::Repeat { .. } => "repeat",
        }
    }
}

/// Steps and factors whose tensor is an expression. Each means what the function of [`Step`] with its name does, and acts
/// on the wires that the expression names or that [`Step::on`] gives.
impl Expression {
    fn step(self, role: Role, to: Option<String>) -> Step {
        let label = self.text().map(str::to_owned);
        Step { label, ..Step::new(StepKind::With(role, self), Vec::new(), to) }
    }

    /// Prepares this state.
    pub fn prepare(self) -> Step {
        self.step(Role::Prepare, None)
    }

    /// Applies this unitary.
    pub fn unitary(self) -> Step {
        self.step(Role::Unitary, None)
    }

    /// Applies this operator, and does not normalise.
    pub fn operator(self) -> Step {
        self.step(Role::Operator, None)
    }

    /// Applies these Kraus operators.
    pub fn channel(self) -> Step {
        self.step(Role::Channel, None)
    }

    /// Evolves under this Hamiltonian, which may depend on the clock `t`. An infinite time is the limit of the evolution.
    pub fn evolve(self, time: impl Into<Self>) -> Step {
        Step { time: Some(time.into()), ..self.step(Role::Evolve, None) }
    }

    /// Measures in this basis, as [`Step::measure_in`] does.
    pub fn measure(self, to: impl Into<String>) -> Step {
        self.step(Role::Basis, Some(to.into()))
    }

    /// Measures with these operators.
    pub fn instrument(self, to: impl Into<String>) -> Step {
        self.step(Role::Instrument, Some(to.into()))
    }

    /// Measures with these effects.
    pub fn povm(self, to: impl Into<String>) -> Step {
        self.step(Role::Povm, Some(to.into()))
    }

    /// Draws from this distribution.
    pub fn draw(self, to: impl Into<String>) -> Step {
        self.step(Role::Draw, Some(to.into()))
    }

    /// Writes a real number with a normal distribution of this mean, which has one axis for each variable that
    /// [selects](Step::select). `sigma` is one number, or shaped like the mean.
    pub fn normal(self, sigma: impl Into<Self>, to: impl Into<String>) -> Step {
        let label = self.text().map(str::to_owned);
        Step { label, ..Step::new(StepKind::Normal { mean: self, sigma: sigma.into() }, Vec::new(), Some(to.into())) }
    }

    /// A factor with these entries, as [`Factor::table`] makes.
    pub fn table(self, on: impl IntoIterator<Item = impl Into<String>>) -> Factor {
        Factor::new(FactorKind::Table(self), strings(on))
    }
}

/// A plain factor over declared variables and the outcomes of steps. A bare name is its last write.
#[derive(Clone, Debug)]
pub struct Factor {
    pub(super) kind: FactorKind,
    pub(super) on: Vec<String>,
    pub(super) conjugate: bool,
    pub(super) label: Option<String>,
}

#[derive(Clone, Debug)]
pub(super) enum FactorKind {
    Table(Expression),
    Equal,
    Parity,
}

impl Factor {
    fn new(kind: FactorKind, on: Vec<String>) -> Self {
        Self { kind, on, conjugate: false, label: None }
    }

    /// The entries of a tensor with one axis for each variable.
    pub fn table(table: Tensor, on: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Expression::from(table).table(on)
    }

    /// 1 if all the variables are equal, else 0.
    pub fn equal(on: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::new(FactorKind::Equal, strings(on))
    }

    /// 1 if the sum of the variables is 0 modulo their common alphabet size, else 0.
    pub fn parity(on: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::new(FactorKind::Parity, strings(on))
    }

    /// The complex conjugate of this factor.
    #[must_use]
    pub fn conjugate(self) -> Self {
        Self { conjugate: !self.conjugate, ..self }
    }

    /// Names the factor in errors and drawings.
    #[must_use]
    pub fn label(self, text: impl Into<String>) -> Self {
        Self { label: Some(text.into()), ..self }
    }

    pub(super) fn keyword(&self) -> &'static str {
        match self.kind {
            FactorKind::Table(_) => "table",
            FactorKind::Equal => "equal",
            FactorKind::Parity => "parity",
        }
    }
}
