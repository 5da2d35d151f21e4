//! The limit of a constant evolution: by going on until the state stands still, or by solving for it.
//!
//! How long the first way takes is not known beforehand. So it is tried for as long as its rate of decay promises to
//! beat the second.

use faer::Mat;

use super::MayGoOn;
use super::shells::Shells;
use super::stationary::{LARGEST_SQUARED, integral_of_transient, mean_over_time, settles};
use super::superoperator::Superoperator;
use crate::backend::kernels::Kernels;
use crate::backend::workspace::{SeriesSum, Update, Work, Workspace};
use crate::error::{Error, ErrorKind, Result};
use crate::memory::available_bytes;
use crate::operator::Generator;
use crate::program::Limit;
use crate::tensor::{C64, Tensor};

pub(in crate::backend) struct Limited<B> {
    pub state: B,
    pub was_solved_on_the_host: bool,
}

/// `spare_bytes` is what the memory budget leaves for a solver.
pub(in crate::backend) fn find_limit<K: Kernels>(
    kernels: &mut K,
    (generator, limit): (&Generator, &Limit),
    start: &K::Buffer,
    spare_bytes: f64,
    may_go_on: MayGoOn<'_>,
) -> Result<Limited<K::Buffer>> {
    /// A multiply-add of a sparse product, in those of a factorisation.
    const SPARSE_WEIGHT: f64 = 20.0;
    const ALWAYS_SPARE: f64 = 64e6;
    let mut settling = Settling { generator, limit, state: start.clone(), substeps: 0.0, may_go_on };
    let evolved = |settling: Settling<'_, K::Buffer>| Limited { state: settling.state, was_solved_on_the_host: false };
    if !limit.has_jumps && limit.must_settle {
        return if settling.go_on(kernels, 1.0)? {
            Ok(Limited { state: start.clone(), ..evolved(settling) })
        } else {
            Err(no_limit(limit))
        };
    }
    let state = kernels.download(std::slice::from_ref(start))?.swap_remove(0);
    let systems =
        Systems::of(generator, limit, &state, spare_bytes.max(ALWAYS_SPARE).min(available_bytes() as f64 / 2.0))?;
    let Some(systems) = systems else {
        return if settling.go_on(kernels, f64::INFINITY)? { Ok(evolved(settling)) } else { Err(no_limit(limit)) };
    };
    let per_substep =
        limit.substep.coefficients.len() as f64 * state.entries().len() as f64 * generator.multiply_adds();
    // In f32 a residual cannot show that a slow decay has ended.
    if kernels.epsilon() <= f64::EPSILON
        && settling.go_on(kernels, systems.multiply_adds / (SPARSE_WEIGHT * per_substep))?
    {
        return Ok(evolved(settling));
    }
    let (means, is_sure) = systems.solve(limit, &state, may_go_on)?;
    if !is_sure && !settling.go_on(kernels, f64::INFINITY)? {
        return Err(no_limit(limit));
    }
    Ok(Limited { state: kernels.upload(&means)?, was_solved_on_the_host: true })
}

/// The integral over all time of what a state or an effect differs from its mean, on the host. The slopes of a limit are
/// products of such integrals.
pub(in crate::backend) fn integrate_transient(
    (generator, limit): (&Generator, &Limit),
    start: &Tensor,
    may_go_on: MayGoOn<'_>,
) -> Result<Tensor> {
    let too_large =
        || Error::new(ErrorKind::TooLarge, "the factors for the gradient of this limit do not fit in memory");
    let systems = Systems::of(generator, limit, start, available_bytes() as f64 / 2.0)?.ok_or_else(too_large)?;
    let integral = systems.map(start, |(system, shells), start| {
        let means = mean_over_time((system, shells), start, !limit.is_backward, may_go_on)?.means;
        integral_of_transient(system, start, &means, may_go_on)
    })?;
    Ok(integral.mapped(|entry| entry * SCALE / limit.substep.radius))
}

fn no_limit(limit: &Limit) -> Error {
    if limit.is_backward {
        let error = Error::new(ErrorKind::InvalidQuery, "in the Heisenberg picture this evolution has no limit");
        return error.advise("the state may still have one: use the default picture");
    }
    let error = Error::new(ErrorKind::InvalidModel, "this evolution has no limit: the state keeps changing");
    error.advise("give a finite time, or jump operators that damp every oscillation")
}

/// A state on its way to the limit.
struct Settling<'a, B> {
    generator: &'a Generator,
    limit: &'a Limit,
    state: B,
    substeps: f64,
    may_go_on: MayGoOn<'a>,
}

impl<B: Clone> Settling<'_, B> {
    /// Whether the state stands still within about this many more substeps. It gives up once the decay is too slow for
    /// that, or once doubling a long time has not brought the residual down.
    fn go_on<K: Kernels<Buffer = B>>(&mut self, kernels: &mut K, substeps: f64) -> Result<bool> {
        const LONG: f64 = 1024.0;
        let (tolerance, last) = (30.0 * kernels.epsilon() + 2e-13, self.substeps + substeps);
        let (mut least, mut least_at_half_time, mut half_time) = (f64::INFINITY, f64::INFINITY, self.substeps.max(1.0));
        while self.substeps + 1.0 <= last {
            (self.may_go_on)()?;
            least = least.min(self.substep(kernels)?);
            if least <= tolerance {
                return Ok(true);
            }
            if self.substeps >= 2.0 * half_time {
                let is_near_rounding = least <= 30.0 * tolerance;
                if least > 0.99 * least_at_half_time && (is_near_rounding || self.substeps >= LONG) {
                    return Ok(is_near_rounding);
                }
                let rate = (least_at_half_time / least).ln() / (self.substeps - half_time);
                if self.substeps + (least / tolerance).ln() / rate > last {
                    return Ok(false);
                }
                (least_at_half_time, half_time) = (least, self.substeps);
            }
        }
        Ok(false)
    }

    /// Returns the residual: the norm of the generator's image of the state, in units of the norms of those two.
    fn substep<K: Kernels<Buffer = B>>(&mut self, kernels: &mut K) -> Result<f64> {
        let (sum, mut residual) = (SeriesSum::new(self.generator, &self.limit.substep), 0.0);
        let mut run = |workspace: &mut dyn Workspace| {
            let state = sum.run(workspace)?;
            workspace.update(&[Update {
                out: 2,
                own: 0.0,
                terms: Vec::new(),
                generated: Some((sum.weights.clone(), state)),
            }])?;
            let norms: Vec<f64> = workspace.squared_norms(&[2, state])?.iter().map(|each| each.iter().sum()).collect();
            residual = if norms[0] > 0.0 { (norms[0] / norms[1]).sqrt() } else { 0.0 };
            Ok(state)
        };
        self.state = kernels.work(Work { vectors: 2, ..sum.work(&mut run) }, &self.state)?;
        self.substeps += 1.0;
        Ok(residual)
    }
}

/// The generator is divided by the radius of its polynomial and multiplied by this, so that its norm is about 1.
const SCALE: f64 = 0.5;

/// The linear equations of each block.
struct Systems {
    blocks: Vec<(Superoperator, Shells)>,
    /// The entries of one density matrix.
    area: usize,
    multiply_adds: f64,
}

impl Systems {
    /// `None` if they, or their factors, would not fit in these bytes.
    fn of(generator: &Generator, limit: &Limit, state: &Tensor, bytes: f64) -> Result<Option<Self>> {
        const BYTES_PER_ENTRY: f64 = 100.0;
        const BYTES_PER_ENTRY_OF_FACTORS: f64 = 16.0;
        let (area, transposed) = (generator.rows * generator.rows, generator.transposed()?);
        let weights = SeriesSum::new(generator, &limit.substep)
            .weights
            .into_iter()
            .map(|weight| SCALE * weight)
            .collect::<Vec<_>>();
        let mut systems = Self { blocks: Vec::new(), area, multiply_adds: 0.0 };
        for block in 0..generator.blocks {
            let matrices = || state.entries().chunks(area).skip(block).step_by(generator.blocks);
            // For effects, only all entries together show whether the stationary state is unique.
            let seeds =
                (0..area).filter(|&place| limit.is_backward || matrices().any(|matrix| matrix[place] != C64::ZERO));
            let most_entries = bytes / BYTES_PER_ENTRY / generator.blocks as f64;
            let Some(system) = Superoperator::reached_from(seeds, (&transposed, block), &weights, most_entries) else {
                return Ok(None);
            };
            let shells = Shells::of(&system);
            if shells.entries_of_factors() * BYTES_PER_ENTRY_OF_FACTORS > bytes {
                return Ok(None);
            }
            systems.multiply_adds += shells.multiply_adds();
            systems.blocks.push((system, shells));
        }
        Ok(Some(systems))
    }

    /// The mean of the state over all time, and whether that is known to be its limit.
    fn solve(&self, limit: &Limit, state: &Tensor, may_go_on: MayGoOn<'_>) -> Result<(Tensor, bool)> {
        let mut is_sure = true;
        let means = self.map(state, |(system, shells), start| {
            let found = mean_over_time((system, shells), start, !limit.is_backward, may_go_on)?;
            if limit.must_settle && !found.is_unique {
                is_sure &= system.size() <= LARGEST_SQUARED;
                if system.size() <= LARGEST_SQUARED && !settles(system, start) {
                    return Err(no_limit(limit));
                }
            }
            Ok(found.means)
        })?;
        Ok((means, is_sure))
    }

    /// Applies a linear map to the coordinates of each block's matrices.
    fn map(
        &self,
        state: &Tensor,
        mut map: impl FnMut((&Superoperator, &Shells), &Mat<f64>) -> Result<Mat<f64>>,
    ) -> Result<Tensor> {
        let mut entries = state.entries().to_vec();
        for (block, (system, shells)) in self.blocks.iter().enumerate().filter(|(_, (system, _))| system.size() > 0) {
            let mut matrices: Vec<&mut [C64]> =
                entries.chunks_mut(self.area).skip(block).step_by(self.blocks.len()).collect();
            let coordinates: Vec<Vec<C64>> = matrices.iter().map(|matrix| system.coordinates_of(matrix)).collect();
            // The real and the imaginary parts of each matrix's coordinates are two columns.
            let part =
                |row: usize, column: usize| bytemuck::cast::<C64, [f64; 2]>(coordinates[column / 2][row])[column % 2];
            let start = Mat::from_fn(system.size(), 2 * coordinates.len(), part);
            let mapped = map((system, shells), &start)?;
            for (at, matrix) in matrices.iter_mut().enumerate() {
                system.write(
                    (0..system.size()).map(|row| C64::new(mapped[(row, 2 * at)], mapped[(row, 2 * at + 1)])),
                    matrix,
                );
            }
        }
        Ok(Tensor::from_parts([entries.len()], entries).with_exponent(state.exponent()))
    }
}
