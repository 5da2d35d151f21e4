//! The matrix of one link for one symbol, from the program's constants.

use std::sync::Arc;

use super::dictionary::Letters;
use crate::backend::sweep::Matrix;
use crate::program::{Coordinates, Link, Program, Stage};

pub(crate) fn letters_of(program: Arc<Program>, coordinates: Coordinates) -> Letters {
    Box::new(move |link, symbol| {
        let values: Vec<Option<usize>> = link.places().map(|(digit, place)| digit.value_in(symbol, place)).collect();
        Letter { program: &program, coordinates, link, values }.product(&link.stages)
    })
}

struct Letter<'a> {
    program: &'a Program,
    coordinates: Coordinates,
    link: &'a Link,
    /// Of the link's digits.
    values: Vec<Option<usize>>,
}

impl Letter<'_> {
    fn product(&self, stages: &[Stage]) -> Matrix {
        let matrices = stages.iter().map(|stage| self.matrix(stage));
        matrices.reduce(|earlier, later| later.after(&earlier)).expect("a link has a stage")
    }

    fn matrix(&self, stage: &Stage) -> Matrix {
        match stage {
            Stage::Table { stack, digits, lost_entries } => {
                // An unknown digit takes each of its values.
                let (mut blocks, mut block_count) = (vec![0], 1);
                for &digit in digits {
                    let size = self.link.digits[digit].size;
                    let values = self.values[digit].map_or(0..size, |value| value..value + 1);
                    blocks =
                        blocks.iter().flat_map(|block| values.clone().map(move |value| block * size + value)).collect();
                    block_count *= size;
                }
                let stack = &self.program.constants[*stack];
                Matrix::of_blocks(stack, stack.shape()[0] / block_count, &blocks, self.coordinates, *lost_entries)
            }
            Stage::Exponential { generator, polynomial, substeps } => {
                let series =
                    Matrix::series(&self.program.constants[*generator], polynomial, *substeps, self.coordinates);
                if self.link.by_series { series } else { series.summed() }
            }
            Stage::Power { count, stages } => self.product(stages).power(*count),
        }
    }
}
