//! The shape that a step's tensor must have.

use super::step::Role;
use crate::error::{Error, ErrorKind, Result};
use crate::operator::Mode;
use crate::tensor::{Tensor, entry_count, unravel};

/// What the rest of a step says about the axes of its tensor.
pub(super) struct Axes<'a> {
    pub select_names: &'a [String],
    pub select: &'a [usize],
    /// M, the product of the dimensions of the wires.
    pub dimension: usize,
}

impl<'a> Axes<'a> {
    /// Of a step on these modes, which selects on variables with these names and sizes.
    pub fn new(select_names: &'a [String], select: &'a [usize], modes: &[Mode]) -> Result<Self> {
        let too_large = || {
            Error::new(ErrorKind::TooLarge, format!("its wires together have more than 2^{} states", usize::BITS))
                .advise("use one step for each wire")
        };
        let dimension = modes.iter().try_fold(1usize, |size, mode| size.checked_mul(mode.dimension));
        Ok(Self { select_names, select, dimension: dimension.ok_or_else(too_large)? })
    }

    /// Gives the axes that the role needs to a sparse matrix of square blocks, one above another. SciPy has no other
    /// way to save several. Any other tensor stays as it is.
    pub fn split_blocks(&self, role: Role, tensor: &Tensor) -> Result<Tensor> {
        let size = self.dimension;
        let rows = match *tensor.shape() {
            [rows, columns] if tensor.is_sparse() && columns == size => rows,
            _ => return Ok(tensor.clone()),
        };
        let rows_of_one = entry_count(self.select).and_then(|slices| slices.checked_mul(size)).unwrap_or(usize::MAX);
        let inner = match role {
            Role::Prepare | Role::Draw => return Ok(tensor.clone()),
            Role::Channel | Role::Instrument | Role::Povm if rows == 0 || !rows.is_multiple_of(rows_of_one) => {
                let cause = format!(
                    "the sparse matrix has shape [{rows}, {size}], but needs a multiple of {rows_of_one} rows{}",
                    self.reasons(true)
                );
                return Err(Error::new(ErrorKind::Shape, cause));
            }
            Role::Channel | Role::Instrument | Role::Povm => vec![rows / rows_of_one, size, size],
            _ if rows == rows_of_one => vec![size, size],
            _ => return Ok(tensor.clone()),
        };
        Ok(tensor.reshaped([self.select, &inner].concat()))
    }

    /// Names the values of the selected variables that pick this slice of a tensor.
    pub fn locate(&self, error: Error, slice: usize) -> Error {
        let values = self.select_names.iter().zip(unravel(slice, self.select));
        let values: Vec<String> = values.map(|(name, value)| format!("{name}={value}")).collect();
        if values.is_empty() { error } else { error.at(format!("for {}", values.join(", "))) }
    }

    /// Fails unless the shape is the selected axes, and then those of the role.
    pub fn check_shape(&self, role: Role, shape: &[usize]) -> Result<()> {
        // In these forms, M is the dimension of the wires, 1 is 1, and any other letter is any length.
        let forms: &[&str] = match role {
            Role::Prepare => &["M", "MM", "M1"],
            Role::Unitary | Role::Operator | Role::Evolve | Role::Basis => &["MM"],
            Role::Channel => &["KMM"],
            Role::Instrument => &["YMM", "YKMM"],
            Role::Povm => &["YMM"],
            Role::Draw => &["Y"],
        };
        let axis_fits = |(letter, &length): (char, &usize)| match letter {
            'M' => length == self.dimension,
            '1' => length == 1,
            _ => length > 0,
        };
        let fits = |inner: &&[usize]| {
            forms.iter().any(|form| form.len() == inner.len() && form.chars().zip(*inner).all(axis_fits))
        };
        shape.strip_prefix(self.select).filter(fits).map(drop).ok_or_else(|| self.wrong_shape(shape, forms))
    }

    fn wrong_shape(&self, shape: &[usize], forms: &[&str]) -> Error {
        let spell = |form: &&str| {
            let inner = form.chars().map(|axis| if axis == 'M' { self.dimension.to_string() } else { axis.into() });
            format!("[{}]", self.select.iter().map(usize::to_string).chain(inner).collect::<Vec<_>>().join(", "))
        };
        let expected = forms.iter().take(2).map(spell).collect::<Vec<_>>().join(" or ");
        let reasons = self.reasons(forms[0].contains('M'));
        Error::new(ErrorKind::Shape, format!("the tensor has shape {shape:?}, but needs {expected}{reasons}"))
    }

    /// Where the lengths of the axes come from, in parentheses.
    fn reasons(&self, has_wires: bool) -> String {
        let selected =
            self.select_names.iter().zip(self.select).map(|(name, size)| format!("`{name}` has {size} values"));
        let wires = has_wires.then(|| format!("the wires have dimension {}", self.dimension));
        let reasons = selected.chain(wires).collect::<Vec<_>>().join(", ");
        if reasons.is_empty() { reasons } else { format!(" ({reasons})") }
    }
}
