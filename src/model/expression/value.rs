//! What an expression can be, and the arithmetic on that.

use std::sync::Arc;

use crate::error::{Error, ErrorKind, Result};
use crate::model::spectral::exponential;
use crate::operator::{Envelope, Function, Local, Mode, Operator, Sum, Term, dimension_of, union_of};
use crate::tensor::{C64, Tensor};

/// The wire of a matrix that has been given none.
const NO_WIRE: usize = usize::MAX;
/// A product or an exponential on more levels than this stays a sequence of steps.
const LARGEST_MULTIPLIED_OUT: f64 = 256.0;

#[derive(Clone)]
pub(crate) enum Value {
    Number(Envelope),
    /// With at least one axis, and no wires of its own.
    Tensor(Tensor),
    Operator(Operator),
    /// A product that is not multiplied out. Its last piece acts first.
    Product(Vec<Piece>),
    /// Values along new first axes of these lengths.
    Stack(Vec<usize>, Arc<[Value]>),
}

#[derive(Clone)]
pub(crate) enum Piece {
    /// A state, a channel or a measurement on some wires.
    Placed(Tensor, Vec<Mode>),
    Sum(Sum),
    Exponential(Sum),
}

fn misfit(cause: impl Into<String>) -> Error {
    Error::new(ErrorKind::Shape, cause)
}

impl From<Tensor> for Value {
    fn from(tensor: Tensor) -> Self {
        if tensor.shape().is_empty() { tensor.unscaled().entries()[0].into() } else { Self::Tensor(tensor) }
    }
}

impl From<C64> for Value {
    fn from(number: C64) -> Self {
        Self::Number(Envelope::Constant(number))
    }
}

impl Piece {
    pub fn modes(&self) -> Vec<Mode> {
        match self {
            Self::Placed(_, modes) => modes.clone(),
            Self::Sum(sum) | Self::Exponential(sum) => sum.modes(),
        }
    }

    pub fn multiplied_out(&self) -> Result<Sum> {
        match self {
            Self::Placed(tensor, _) => Err(not_an_operator(tensor)),
            Self::Sum(sum) => Ok(sum.clone()),
            Self::Exponential(sum) => {
                let modes = sum.modes();
                Ok(Term::from(Local::new(&exponential(&sum.matrix_on(&modes)?)?, modes)?).into())
            }
        }
    }
}

fn unplaced() -> Error {
    misfit("a matrix with no wires stands beside one with wires")
        .advise("name its wires, as in `X[q]`; a name such as `h` or `T` is a gate, unless it is among the parameters")
}

impl Operator {
    /// Fails if some matrix in it has been given no wires.
    pub(crate) fn ensure_placed(self) -> Result<Self> {
        if self.modes().iter().any(|mode| mode.wire == NO_WIRE) { Err(unplaced()) } else { Ok(self) }
    }
}

fn not_an_operator(tensor: &Tensor) -> Error {
    misfit(format!("this needs a square matrix, and has a tensor of shape {:?}", tensor.shape()))
}

impl Value {
    /// Those that it names, in the order of the wires. A lone tensor keeps its own order.
    pub fn modes(&self) -> Vec<Mode> {
        let modes = match self {
            Self::Number(_) | Self::Tensor(_) => Vec::new(),
            Self::Operator(operator) => {
                match operator.constant().map(|sum| sum.locals().collect::<Vec<_>>()).as_deref() {
                    Some([only]) => only.modes.clone(),
                    _ => operator.modes(),
                }
            }
            Self::Product(pieces) if pieces.len() == 1 => pieces[0].modes(),
            Self::Product(pieces) => union_of(pieces.iter().flat_map(Piece::modes)),
            Self::Stack(_, values) => {
                let each: Vec<Vec<Mode>> = values.iter().map(Self::modes).filter(|modes| !modes.is_empty()).collect();
                if each.windows(2).all(|pair| pair[0] == pair[1]) {
                    each.into_iter().next().unwrap_or_default()
                } else {
                    union_of(each.concat())
                }
            }
        };
        modes.into_iter().filter(|mode| mode.wire != NO_WIRE).collect()
    }

    pub fn depends_on_time(&self) -> bool {
        match self {
            Self::Number(envelope) => envelope.constant().is_none(),
            Self::Operator(operator) => operator.constant().is_none(),
            Self::Stack(_, values) => values.iter().any(Self::depends_on_time),
            Self::Tensor(_) | Self::Product(_) => false,
        }
    }

    /// Whether it is made of numbers and bare tensors alone, so that it has a shape of its own.
    pub fn is_bare(&self) -> bool {
        match self {
            Self::Number(_) | Self::Tensor(_) => true,
            Self::Stack(_, values) => values.iter().all(Self::is_bare),
            Self::Operator(_) | Self::Product(_) => false,
        }
    }

    /// A bare matrix acts on `on`. If that is empty, it can be combined only with others of its size.
    pub fn into_operator(self, on: &[Mode]) -> Result<Operator> {
        match self {
            Self::Number(envelope) => Operator::from(Sum::number(C64::ONE)).scaled(&envelope),
            Self::Operator(operator) => Ok(operator),
            Self::Tensor(tensor) => {
                let &[rows, size] = tensor.shape() else { return Err(not_an_operator(&tensor)) };
                let modes = if on.is_empty() { vec![Mode { wire: NO_WIRE, dimension: size }] } else { on.to_vec() };
                if [rows, size].map(|length| length as f64) != [dimension_of(&modes); 2] {
                    let needed = dimension_of(&modes);
                    return Err(misfit(format!(
                        "it has shape [{rows}, {size}], and its wires need [{needed}, {needed}]"
                    )));
                }
                Ok(Sum::from(Term::from(Local::new(&tensor, modes)?)).into())
            }
            Self::Product(pieces) => {
                let product = pieces
                    .iter()
                    .try_fold(Sum::number(C64::ONE), |so_far, piece| so_far.times(&piece.multiplied_out()?));
                product.map(Operator::from)
            }
            Self::Stack(shape, entries)
                if shape.len() == 2 && entries.iter().all(|entry| matches!(entry, Self::Number(_))) =>
            {
                let mut sum = Operator::default();
                for (at, entry) in entries.iter().enumerate() {
                    let unit = Tensor::sparse([shape[0], shape[1]], [(at / shape[1], at % shape[1], C64::ONE)])?;
                    sum = sum.plus(entry.clone().times(Self::Tensor(unit), on)?.into_operator(on)?)?;
                }
                Ok(sum)
            }
            Self::Stack(shape, _) => Err(misfit(format!("this needs one operator, and has a list of shape {shape:?}"))),
        }
    }

    /// All its entries, as a tensor on `modes`, which include its own.
    pub fn tensor_on(&self, modes: &[Mode]) -> Result<Tensor> {
        let varies = || {
            Error::new(ErrorKind::Unsupported, "only a Hamiltonian, a jump operator or an observable may vary with `t`")
        };
        match self {
            Self::Number(envelope) => Ok(Tensor::from_parts([], [envelope.constant().ok_or_else(varies)?])),
            Self::Tensor(tensor) => Ok(tensor.clone()),
            Self::Product(pieces) if matches!(&pieces[..], [Piece::Placed(_, own)] if own == modes) => {
                let Piece::Placed(tensor, _) = &pieces[0] else { unreachable!("it was just matched") };
                Ok(tensor.clone())
            }
            Self::Stack(shape, values) => {
                // Beside an operator, a number is that multiple of the identity.
                let has_operators = values.iter().any(|value| matches!(value, Self::Operator(_) | Self::Product(_)));
                let part = |value: &Self| match value {
                    Self::Number(_) if has_operators => {
                        Self::Operator(value.clone().into_operator(modes)?).tensor_on(modes)
                    }
                    _ => value.tensor_on(modes),
                };
                let stack = Tensor::stack(values.iter().map(part).collect::<Result<Vec<_>>>()?)?;
                Ok(stack.reshaped([shape, &stack.shape()[1..]].concat()))
            }
            Self::Operator(_) | Self::Product(_) => {
                let operator = self.clone().into_operator(modes)?;
                let (sum, own) = (operator.constant().ok_or_else(varies)?, operator.modes());
                sum.matrix_on(if own.iter().any(|mode| mode.wire == NO_WIRE) { &own } else { modes })
            }
        }
    }

    /// Values along new first axes. Rows of numbers that vary are one matrix.
    pub(super) fn stacked(shape: &[usize], values: Vec<Self>) -> Result<Self> {
        let row_of = |value: &Self| {
            if let Self::Stack(shape, row) = value { Some((shape.clone(), Arc::clone(row))) } else { None }
        };
        let stack = match values.iter().map(row_of).collect::<Option<Vec<_>>>() {
            Some(rows) if !rows.is_empty() && rows.iter().all(|row| row.0 == rows[0].0) => {
                Self::Stack([shape, &rows[0].0].concat(), rows.iter().flat_map(|row| row.1.iter().cloned()).collect())
            }
            _ => Self::Stack(shape.to_vec(), values.into()),
        };
        if stack.is_bare() && !stack.depends_on_time() { stack.tensor_on(&[]).map(Self::Tensor) } else { Ok(stack) }
    }

    /// Puts a tensor on some wires.
    pub(super) fn placed(self, modes: &[Mode]) -> Result<Self> {
        let own = self.modes();
        if !own.iter().all(|mode| modes.contains(mode)) {
            return Err(misfit("it names other wires already"));
        }
        let size = dimension_of(modes);
        match self {
            Self::Tensor(tensor) if !matches!(*tensor.shape(), [rows, columns] if rows == columns) => {
                let shape = tensor.shape();
                if ![shape[0], shape[shape.len() - 1]].iter().any(|&length| length as f64 == size) {
                    return Err(misfit(format!("it has shape {shape:?}, and its wires have dimension {size}")));
                }
                Ok(Self::Product(vec![Piece::Placed(tensor, modes.to_vec())]))
            }
            Self::Stack(..) if !self.depends_on_time() => Self::Tensor(self.tensor_on(modes)?).placed(modes),
            Self::Product(_) => Ok(self),
            // The identity on these wires, so that the step acts on them.
            Self::Number(_) => self.times(Self::Tensor(Tensor::sparse_identity(size as usize)?).placed(modes)?, modes),
            _ => self.into_operator(modes).map(Self::Operator),
        }
    }

    /// A matrix with no wires stays a tensor.
    pub(super) fn settled(operator: Operator) -> Result<Self> {
        let modes = operator.modes();
        let bare = modes.iter().filter(|mode| mode.wire == NO_WIRE).count();
        match operator.constant() {
            _ if bare > 1 => Err(misfit("these matrices differ in size")),
            _ if bare == 1 && modes.len() > 1 => Err(unplaced()),
            Some(sum) if bare == 1 => sum.matrix_on(&modes).map(Self::Tensor),
            _ => Ok(Self::Operator(operator)),
        }
    }

    pub(super) fn plus(self, other: Self, on: &[Mode]) -> Result<Self> {
        let add = |a: &Tensor, b: &Tensor| {
            let (a, b) = (a.unscaled().to_dense()?, b.unscaled().to_dense()?);
            Tensor::new(a.shape(), a.entries().iter().zip(b.entries()).map(|(a, b)| a + b).collect::<Vec<_>>())
        };
        let is_operator = |tensor: &Tensor| tensor.is_sparse() && tensor.shape().len() == 2;
        match (self, other) {
            (Self::Number(a), Self::Number(b)) => Envelope::of(Function::Add, [a, b]).map(Self::Number),
            (Self::Tensor(a), Self::Tensor(b)) if a.shape() == b.shape() && !is_operator(&a) => {
                add(&a, &b).map(Self::Tensor)
            }
            (Self::Product(a), Self::Product(b))
                if [&a, &b].iter().all(|pieces| pieces.iter().all(Piece::is_state)) =>
            {
                let modes = union_of(a.iter().flat_map(Piece::modes));
                let sum = add(&product_state(&a, &modes)?, &product_state(&b, &modes)?)?;
                Ok(Self::Product(vec![Piece::Placed(sum, modes)]))
            }
            (a, b) => Self::settled(a.into_operator(on)?.plus(b.into_operator(on)?)?),
        }
    }

    pub(super) fn times(self, other: Self, on: &[Mode]) -> Result<Self> {
        let scaled = |tensor: &Tensor, factor: C64| tensor.mapped(|entry| entry * factor);
        match (self, other) {
            (Self::Number(a), Self::Number(b)) => a.times(&b).map(Self::Number),
            (Self::Number(factor), other) | (other, Self::Number(factor)) => match (factor.constant(), other) {
                (Some(factor), Self::Tensor(tensor)) => Ok(Self::Tensor(scaled(&tensor, factor))),
                (Some(factor), Self::Product(mut pieces)) => {
                    match &mut pieces[0] {
                        Piece::Placed(tensor, _) => *tensor = scaled(tensor, factor),
                        Piece::Sum(sum) => *sum = std::mem::take(sum).scaled(factor),
                        Piece::Exponential(_) => pieces.insert(0, Piece::Sum(Sum::number(factor))),
                    }
                    Ok(Self::Product(pieces))
                }
                (_, other) => Self::settled(other.into_operator(on)?.scaled(&factor)?),
            },
            (operator, Self::Tensor(state))
                if state.shape().len() == 1 && operator.modes().iter().all(|mode| on.contains(mode)) =>
            {
                let matrix = operator.tensor_on(on)?.unscaled().to_sparse()?;
                if matrix.shape() != [state.shape()[0]; 2] {
                    return Err(misfit(format!(
                        "shape {:?} cannot multiply shape {:?}",
                        matrix.shape(),
                        state.shape()
                    )));
                }
                let state = state.unscaled();
                let entry = |row: usize| matrix.row(row).map(|(column, value)| value * state.entries()[column]).sum();
                Tensor::new(state.shape(), (0..state.shape()[0]).map(entry).collect::<Vec<C64>>()).map(Self::Tensor)
            }
            (a, b) => {
                let as_factor = |value: Self| {
                    if matches!(value, Self::Product(_)) {
                        Ok(value)
                    } else {
                        value.into_operator(on).map(Self::Operator)
                    }
                };
                let (a, b) = (as_factor(a)?, as_factor(b)?);
                if a.stays_apart_from(&b) {
                    return Ok(Self::Product([a.into_pieces(), b.into_pieces()].concat()));
                }
                Self::settled(a.into_operator(on)?.times(&b.into_operator(on)?)?)
            }
        }
    }

    fn stays_apart_from(&self, right: &Self) -> bool {
        let only_term = |operator: &Operator| {
            operator.constant().filter(|sum| sum.terms.len() == 1).map(|sum| sum.terms[0].clone())
        };
        match (self, right) {
            _ if self.depends_on_time() || right.depends_on_time() => false,
            (Self::Operator(a), Self::Operator(b)) => {
                only_term(a).zip(only_term(b)).is_some_and(|(a, b)| a.growth_by(&b) > LARGEST_MULTIPLIED_OUT)
            }
            _ => true,
        }
    }

    /// Of a product, or of a constant operator.
    pub fn into_pieces(self) -> Vec<Piece> {
        match self {
            Self::Product(pieces) => pieces,
            Self::Operator(operator) => operator.parts.into_iter().map(|(_, sum)| Piece::Sum(sum)).collect(),
            _ => unreachable!("only operators and products have pieces"),
        }
    }

    pub(super) fn adjoint(self, on: &[Mode]) -> Result<Self> {
        match self {
            Self::Number(envelope) => envelope.conjugate().map(Self::Number),
            Self::Product(pieces) => {
                let adjoint = |piece: &Piece| match piece {
                    Piece::Exponential(sum) => sum.adjoint().map(Piece::Exponential),
                    _ => piece.multiplied_out()?.adjoint().map(Piece::Sum),
                };
                pieces.iter().rev().map(adjoint).collect::<Result<_>>().map(Self::Product)
            }
            other => Self::settled(other.into_operator(on)?.adjoint()?),
        }
    }

    /// Terms that share no wire, even through others, give a product.
    pub(super) fn exponential(self, on: &[Mode]) -> Result<Self> {
        let operator = self.into_operator(on)?;
        let varies = || Error::new(ErrorKind::Unsupported, "the exponential of an operator cannot vary with `t`");
        let mut groups: Vec<Sum> = Vec::new();
        let mut factor = C64::ONE;
        for term in &operator.constant().ok_or_else(varies)?.terms {
            let modes = term.modes();
            if modes.is_empty() {
                factor *= term.weight.exp();
                continue;
            }
            let meets =
                |group: &mut Sum| group.locals().any(|local| local.modes.iter().any(|mode| modes.contains(mode)));
            let terms = groups.extract_if(.., meets).flat_map(|group| group.terms).chain([term.clone()]).collect();
            groups.push(Sum { terms });
        }
        groups.into_iter().try_fold(Self::from(factor), |so_far, group| {
            let modes = group.modes();
            let stays = dimension_of(&modes) > LARGEST_MULTIPLIED_OUT && modes[0].wire != NO_WIRE;
            let piece = Piece::Exponential(group);
            let value = if stays { Self::Product(vec![piece]) } else { Self::settled(piece.multiplied_out()?.into())? };
            if matches!(so_far, Self::Number(Envelope::ONE)) { Ok(value) } else { so_far.times(value, on) }
        })
    }

    /// Roughly the work of making it.
    pub(super) fn size(&self) -> usize {
        let of_sum = |sum: &Sum| sum.locals().map(|local| 50 + local.matrix.entries().len()).sum::<usize>();
        match self {
            Self::Number(_) | Self::Stack(..) => 1,
            Self::Tensor(tensor) => tensor.entries().len(),
            Self::Operator(operator) => operator.parts.iter().map(|(_, sum)| of_sum(sum)).sum(),
            Self::Product(pieces) => pieces.len(),
        }
    }
}

impl Piece {
    pub fn is_state(&self) -> bool {
        matches!(self, Self::Placed(tensor, _) if tensor.shape().len() == 1)
    }
}

/// States on different wires, which together are `modes`.
fn product_state(pieces: &[Piece], modes: &[Mode]) -> Result<Tensor> {
    let own: Vec<Mode> = pieces.iter().flat_map(Piece::modes).collect();
    if own.len() != modes.len() || union_of(own) != modes {
        return Err(misfit("states that are added must each cover the same wires once"));
    }
    // Each state is the first column of a matrix, and so is their product.
    let as_column = |piece: &Piece| {
        let Piece::Placed(state, modes) = piece else { unreachable!("all are states") };
        let entries =
            state.unscaled().entries().iter().enumerate().map(|(row, &value)| (row, 0, value)).collect::<Vec<_>>();
        Local::new(&Tensor::sparse([entries.len(); 2], entries)?, modes.clone())
    };
    let locals = pieces.iter().map(as_column).collect::<Result<_>>()?;
    let matrix = Sum::from(Term { weight: C64::ONE, locals }).matrix_on(modes)?;
    let column: Vec<C64> = (0..matrix.shape()[0]).map(|row| matrix.row(row).map(|entry| entry.1).sum()).collect();
    Tensor::new([column.len()], column)
}
