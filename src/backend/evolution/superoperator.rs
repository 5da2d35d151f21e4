//! A generator on density matrices as one real sparse matrix, on the entries that some states can reach.
//!
//! With i < j, the coordinate at (i, j) is the real part of a Hermitian matrix's entry there, and that at (j, i) is its
//! imaginary part. Any other matrix has complex coordinates.

use crate::operator::Generator;
use crate::tensor::{C64, Pattern, Tensor};

pub(super) struct Superoperator {
    /// The side of a density matrix.
    side: usize,
    /// For each unknown, `i · side + j`.
    places: Vec<usize>,
    /// Its rows here are the columns of the matrix.
    pub columns: Pattern,
    pub values: Vec<f64>,
}

impl Superoperator {
    /// Of one block of the generator whose transpose is given, with these weights. `None` past `most_entries`.
    pub fn reached_from(
        seeds: impl Iterator<Item = usize>,
        (transposed, block): (&Generator, usize),
        weights: &[C64],
        most_entries: f64,
    ) -> Option<Self> {
        const UNMET: u32 = u32::MAX;
        let side = transposed.rows;
        u32::try_from(side * side).ok()?;
        let (mut numbers, mut places) = (vec![UNMET; side * side], Vec::new());
        let mut number = |place: usize, places: &mut Vec<usize>| {
            if numbers[place] == UNMET {
                numbers[place] = places.len() as u32;
                places.push(place);
            }
            numbers[place] as usize
        };
        seeds
            .flat_map(|place| [place, place % side * side + place / side])
            .for_each(|place| _ = number(place, &mut places));
        let (mut columns, mut values, mut entries) =
            (Pattern { starts: vec![0], columns: Vec::new() }, Vec::new(), Vec::new());
        while let Some(&place) = places.get(columns.starts.len() - 1) {
            entries.clear();
            add_image(place, (transposed, block), weights, &mut entries);
            entries.retain(|entry| entry.1 != 0.0);
            let mut numbered: Vec<(usize, C64)> =
                entries.iter().map(|&(place, value)| (number(place, &mut places), value.into())).collect();
            columns.push_row(&mut numbered, &mut values);
            (values.len() as f64 <= most_entries).then_some(())?;
        }
        Some(Self { side, places, columns, values: values.into_iter().map(|value| value.re).collect() })
    }

    pub fn size(&self) -> usize {
        self.places.len()
    }

    pub fn is_on_the_diagonal(&self, unknown: usize) -> bool {
        self.places[unknown].is_multiple_of(self.side + 1)
    }

    /// The `(row, column, value)` entries.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        let of_column = move |column| {
            self.columns.row(column).map(move |at| (self.columns.columns[at] as usize, column, self.values[at]))
        };
        (0..self.size()).flat_map(of_column)
    }

    /// Its place and the mirror image of that, with the one above the diagonal first, and whether it is an imaginary part.
    fn pair(&self, place: usize) -> ([usize; 2], bool) {
        let mirror = place % self.side * self.side + place / self.side;
        ([place.min(mirror), place.max(mirror)], place > mirror)
    }

    pub fn coordinates_of(&self, matrix: &[C64]) -> Vec<C64> {
        let coordinate = |&place: &usize| match self.pair(place) {
            ([above, below], false) => 0.5 * (matrix[above] + matrix[below]),
            ([above, below], true) => C64::new(0.0, -0.5) * (matrix[above] - matrix[below]),
        };
        self.places.iter().map(coordinate).collect()
    }

    pub fn write(&self, coordinates: impl Iterator<Item = C64>, matrix: &mut [C64]) {
        matrix.fill(C64::ZERO);
        for (&place, coordinate) in self.places.iter().zip(coordinates) {
            let ([above, below], is_imaginary) = self.pair(place);
            let part = if is_imaginary { C64::I * coordinate } else { coordinate };
            matrix[above] += part;
            if below != above {
                matrix[below] += if is_imaginary { -part } else { part };
            }
        }
    }
}

/// Adds the coordinates of the image of the Hermitian matrix that has the coordinate 1 at `place`.
fn add_image(place: usize, (transposed, block): (&Generator, usize), weights: &[C64], image: &mut Vec<(usize, f64)>) {
    let side = transposed.rows;
    let (i, j) = (place / side, place % side);
    // That matrix is `half · |min⟩⟨max|` plus its adjoint, and so is its image.
    let half = if i < j {
        C64::ONE
    } else if i > j {
        C64::I
    } else {
        C64::from(0.5)
    };
    for (product, weight) in transposed.products.iter().zip(weights) {
        let [left, right] = product.sides();
        for (row, of_left) in column_of(left, block * side, i.min(j)) {
            for (column, of_right) in column_of(right, block * side, i.max(j)) {
                let value = half * weight * of_left * of_right.conj();
                let (above, below) =
                    (row.min(column) * side + row.max(column), row.max(column) * side + row.min(column));
                if row == column {
                    image.push((above, 2.0 * value.re));
                } else {
                    image.extend([(above, value.re), (below, if row < column { value.im } else { -value.im })]);
                }
            }
        }
    }
}

/// Of the block that starts at row `first` of a transposed stack, or else of the identity.
fn column_of(transposed: Option<&Tensor>, first: usize, column: usize) -> impl Iterator<Item = (usize, C64)> {
    let of_identity = transposed.is_none().then_some((column, C64::ONE));
    transposed.into_iter().flat_map(move |matrix| matrix.row(first + column)).chain(of_identity)
}
