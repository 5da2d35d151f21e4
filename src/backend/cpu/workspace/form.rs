//! A generator's matrices as the kernel reads them, made once.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::bands::Bands;
use super::flat::Flat;
use super::sectors::{Groups, places_of};
use crate::backend::cpu::float::Float;
use crate::backend::cpu::pool::Pool;
use crate::backend::cpu::sparse::Matrix;
use crate::error::Result;
use crate::operator::{Generator, Product};
use crate::tensor::{C64, Pattern, Tensor};

/// Those made so far, in one precision: by the storage of their matrices, and whether they are sorted by charge.
#[derive(Default)]
pub(in crate::backend::cpu) struct Forms(FxHashMap<(Storages, bool), Arc<Form>>);

/// Of both sides of each product.
type Storages = Vec<[Option<usize>; 2]>;

pub(super) struct Form {
    /// Keeps the identity of its matrices' storage from being reused.
    _products: Vec<Product>,
    /// Of the rows and of the columns.
    pub groups: [Groups; 2],
    pub products: Vec<(Option<Side>, Option<Right>)>,
    /// For panels: the position of each product with no matrix on the right, and its matrix divided by its scale.
    pub left_alone: Vec<(usize, Matrix)>,
    pub flat: Option<Flat>,
}

/// A matrix whose rows are in the order of the groups, and whose columns count within their group.
pub(super) struct Side {
    pub pattern: Pattern,
    pub values: Vec<C64>,
    /// Near its largest value.
    pub scale: f64,
    /// For each group of rows, the group that holds its columns; `None` if it has no entry.
    pub sources: Vec<Option<usize>>,
}

/// The conjugate of B, divided by `scale`.
pub(super) struct Right {
    pub sources: Vec<Option<usize>>,
    pub scale: f64,
    pub storage: RightStorage,
}

pub(super) enum RightStorage {
    /// They act along each row of the state.
    Bands(Bands),
    /// They act on several rows at once, which must first be transposed.
    Rows(Matrix),
}

impl Forms {
    pub(super) fn get<T: Float>(
        &mut self,
        generator: &Generator,
        by_charge: bool,
        pool: &mut Pool,
    ) -> Result<Arc<Form>> {
        let storage = generator.products.iter().map(|product| product.sides().map(|side| side.map(Tensor::storage_id)));
        // A generator with no matrix has nothing to tell it from one of another shape.
        if generator.products.is_empty() {
            return Form::new::<T>(generator, by_charge, pool).map(Arc::new);
        }
        Ok(Arc::clone(match self.0.entry((storage.collect(), by_charge)) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(Arc::new(Form::new::<T>(generator, by_charge, pool)?)),
        }))
    }
}

impl Form {
    fn new<T: Float>(generator: &Generator, by_charge: bool, pool: &mut Pool) -> Result<Self> {
        let groups = match generator.charges.as_ref().filter(|_| by_charge) {
            Some(charges) => [&charges.rows, &charges.columns].map(|charges| Groups::by_charge(charges)),
            None => [generator.rows, generator.columns].map(|size| Groups::of_blocks(generator.blocks, size)),
        };
        let (mut products, mut left_alone) = (Vec::new(), Vec::new());
        for [left, right] in generator.products.iter().map(Product::sides) {
            if let (Some(left), None, 2..) = (left, right, generator.columns) {
                let matrix = Matrix::new::<T>(&sorted(left, &groups[0])?.0, left.magnitudes().scale(), pool)?;
                left_alone.push((products.len(), matrix));
            }
            let per_row = left.map_or(1.0, |left| left.entries().len() as f64 / left.matrix_shape()[0] as f64);
            let right =
                right.map(|right| Right::new::<T>(right, &groups[1], generator.rows, per_row, pool)).transpose()?;
            let left = left.map(|left| Side::new(left, &groups[0])).transpose()?;
            products.push((left, right));
        }
        let flat = if by_charge { None } else { Flat::new::<T>(generator, pool)? };
        Ok(Self { _products: generator.products.clone(), groups, products, left_alone, flat })
    }
}

/// As a [`Side`] has them: the matrix, and the sources.
fn sorted(matrix: &Tensor, groups: &Groups) -> Result<(Tensor, Vec<Option<usize>>)> {
    if groups.order.is_empty() {
        let has_entries = |&block: &usize| groups.range(block).any(|row| matrix.row(row).next().is_some());
        return Ok((matrix.clone(), (0..groups.count()).map(|block| Some(block).filter(has_entries)).collect()));
    }
    let (places, mut sources) = (places_of(groups), vec![None; groups.count()]);
    matrix.stored().for_each(|(row, column, _)| sources[places[row].0] = Some(places[column].0));
    let entries = matrix
        .stored()
        .map(|(row, column, value)| (groups.starts[places[row].0] + places[row].1, places[column].1, value));
    Ok((Tensor::from_entries(matrix.matrix_shape(), entries)?, sources))
}

impl Side {
    fn new(matrix: &Tensor, groups: &Groups) -> Result<Self> {
        let (tensor, sources) = sorted(matrix, groups)?;
        let pattern = tensor.pattern().expect("a generator's matrices are sparse").clone();
        Ok(Self { pattern, values: tensor.entries().to_vec(), scale: tensor.magnitudes().scale(), sources })
    }
}

impl Right {
    /// The matrix on the left has `per_row` entries in a row, each of which would meet every band.
    fn new<T: Float>(
        matrix: &Tensor,
        groups: &Groups,
        rows_of_state: usize,
        per_row: f64,
        pool: &mut Pool,
    ) -> Result<Self> {
        /// Transposing there and back takes as long as this many whole bands.
        const TRANSPOSING: f64 = 6.0;
        /// With fewer rows than this, most lanes of a transposed strip would be idle.
        const FULL_STRIP: usize = 8;
        let (tensor, sources) = sorted(matrix, groups)?;
        let scale = matrix.magnitudes().scale();
        let conjugate = tensor.mapped(|entry| entry.conj());
        let by_rows = (TRANSPOSING + per_row) * tensor.matrix_shape()[0] as f64 + tensor.entries().len() as f64;
        let most = by_rows * FULL_STRIP.div_ceil(rows_of_state) as f64 / per_row.max(1.0);
        let storage = match Bands::new::<T>(&conjugate, scale, groups, most, pool)? {
            Some(bands) => RightStorage::Bands(bands),
            None => RightStorage::Rows(Matrix::new::<T>(&conjugate, scale, pool)?),
        };
        Ok(Self { sources, scale, storage })
    }
}
