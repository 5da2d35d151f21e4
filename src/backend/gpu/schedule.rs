//! Decides what to do with a piece of a product: cut it, split its sums, or dispatch it with some kernel.

use super::piece::{Cut, End, LEFT, Loop, OUT, Piece, RIGHT, Role, positions};
use super::shaders::{THREADS, Variant};
use super::tuning::Tuning;

/// Below this many multiplications the dispatch costs more than any kernel.
const TINY_WORK: usize = 1 << 11;

/// A split leaves each invocation at least this many terms.
const FEWEST_TERMS: usize = 64;

/// Everything but the piece that the decision depends on.
pub(super) struct Scheduler {
    pub tuning: Tuning,
    pub page_length: usize,
    pub most_workgroups: usize,
    /// The most partial sums that there is memory for.
    pub most_partial_sums: usize,
    /// The entries that the panels hold, or 0 to do without them.
    pub most_packed_entries: usize,
    /// The multiplications of the job so far, this product included.
    pub work_so_far: usize,
}

pub(super) enum Step {
    Cut(Cut),
    /// `parts` writes partial sums to a new array of `length` entries, which `total` reads as its right operand.
    SplitSums {
        parts: Piece,
        total: Piece,
        length: usize,
    },
    Dispatch(Tiling),
}

/// A piece that one dispatch can compute.
pub(super) struct Tiling {
    pub variant: Variant,
    /// The loops within a tile.
    pub rows: Vec<Loop>,
    pub columns: Vec<Loop>,
    /// The loops over tiles and terms.
    pub rest: Piece,
}

pub(super) struct Neighbours {
    /// Or else the rows, or the columns, of a tile.
    pub terms_are_nearer: bool,
    /// Each two of the nearer are one aligned pair in memory.
    pub has_aligned_pairs: bool,
}

impl Tiling {
    pub fn workgroups(&self) -> usize {
        (self.rest.outputs() * self.variant.threads_per_tile()).div_ceil(self.variant.threads_per_workgroup())
    }

    /// How the entries of an operand lie that a workgroup loads together.
    pub fn neighbours(&self, operand: usize) -> Neighbours {
        let of_tile = if operand == LEFT { &self.rows } else { &self.columns };
        let fastest_term = self.rest.loops.iter().find(|each| each.role() == Role::Summed);
        let distance = |each: Option<&Loop>| each.map_or(usize::MAX, |each| each.strides[operand]);
        let terms_are_nearer = distance(fastest_term) < distance(of_tile.first());
        let nearer = if terms_are_nearer { fastest_term } else { of_tile.first() };
        let odd_strides = of_tile.iter().chain(&self.rest.loops).filter(|each| each.strides[operand] % 2 == 1);
        let has_aligned_pairs = nearer.is_some_and(|nearer| nearer.strides[operand] == 1 && nearer.length % 2 == 0)
            && odd_strides.count() == 1
            && self.rest.origin[operand].is_multiple_of(2);
        Neighbours { terms_are_nearer, has_aligned_pairs }
    }

    /// The terms of all the panels of both operands.
    pub fn packed_terms(&self) -> usize {
        let count = |role| self.rest.count(role);
        count(Role::Batch) * (count(Role::Row) + count(Role::Column)) * count(Role::Summed)
    }
}

impl Scheduler {
    pub fn step(&self, piece: &Piece) -> Step {
        self.step_or_cut(piece).unwrap_or_else(Step::Cut)
    }

    fn step_or_cut(&self, piece: &Piece) -> Result<Step, Cut> {
        let halve = |roles: &dyn Fn(Role) -> bool| piece.cut_in_half(roles).map_or(Ok(()), Err);
        // Halving the longest side keeps tiles full.
        let halve_longest = |terms_per_unit| {
            let length = |&role: &Role| piece.count(role) / if role == Role::Summed { terms_per_unit } else { 1 };
            let longest = [Role::Summed, Role::Row, Role::Column, Role::Batch].into_iter().max_by_key(length);
            halve(&|role| Some(role) == longest)
        };
        piece.cut_at_page(self.page_length).map_or(Ok(()), Err)?;
        let variant = self.variant(piece);
        if piece.cost() > self.tuning.dispatch_work {
            halve_longest(self.tuning.terms_per_side)?;
        }
        if let Some(terms) = self.terms_per_part(piece, variant) {
            return split_sums(piece, terms);
        }
        if piece.count(Role::Summed) > variant.most_terms() {
            halve(&|role| role == Role::Summed)?;
        }
        let tiling = self.tile(piece, variant)?;
        if tiling.workgroups() > self.most_workgroups {
            halve(&|role| role != Role::Summed)?;
        }
        let most_packed_terms = (self.most_packed_entries / variant.tile().0).min(self.most_workgroups * THREADS);
        if variant == Variant::PackedTiles && tiling.packed_terms() > most_packed_terms {
            halve(&|role| role == Role::Batch)?;
            halve_longest(1)?;
        }
        Ok(Step::Dispatch(tiling))
    }

    fn variant(&self, piece: &Piece) -> Variant {
        let (rows, columns) = (piece.count(Role::Row), piece.count(Role::Column));
        let suits = |variant: &Variant| match variant {
            // Packing pays when each panel is read several times.
            Variant::PackedTiles => {
                self.most_packed_entries > 0 && rows.min(columns) >= 32 && piece.count(Role::Summed) >= 8
            }
            Variant::TreeSums | Variant::SubgroupSums => self.suits_tree_sums(piece),
            // Smaller tiles make more workgroups.
            &Variant::LARGE_WORKGROUP_TILES => {
                rows.min(columns) >= 128 && piece.outputs() >= 64 * variant.tile().0 * variant.tile().1
            }
            _ => {
                let (tile_rows, tile_columns) = variant.tile();
                rows >= tile_rows - tile_rows / 4 && columns >= tile_columns - tile_columns / 4
            }
        };
        let worthwhile =
            |&variant: &Variant| self.tuning.eager || self.work_so_far >= (self.tuning.worth_compiling_after)(variant);
        let best = || self.tuning.tiles().filter(worthwhile).find(suits).filter(|_| piece.work() > TINY_WORK);
        self.tuning.only.or_else(best).unwrap_or(Variant::DIRECT)
    }

    /// Whether sums are long, and either few or along contiguous entries of the larger operand.
    fn suits_tree_sums(&self, piece: &Piece) -> bool {
        let larger = if piece.count(Role::Row) > piece.count(Role::Column) { LEFT } else { RIGHT };
        let contiguous =
            piece.loops.first().is_some_and(|first| first.role() == Role::Summed && first.strides[larger] == 1);
        piece.count(Role::Summed) >= THREADS && (contiguous || piece.outputs() < THREADS)
    }

    /// How long the parts should be, if sums are too long or too few to be left whole.
    fn terms_per_part(&self, piece: &Piece, variant: Variant) -> Option<usize> {
        let (terms, outputs) = (piece.count(Role::Summed), piece.outputs());
        let fewest_terms = FEWEST_TERMS * if variant.shares_sums() { THREADS } else { 1 };
        if terms < 8 * fewest_terms {
            return None;
        }
        let (rows, columns) = variant.tile();
        let tile = rows.min(piece.count(Role::Row)) * columns.min(piece.count(Role::Column));
        let threads = outputs.div_ceil(tile) * variant.threads_per_tile();
        let wanted = (self.tuning.busy_threads / threads).max(terms.div_ceil(variant.most_terms()));
        let length = terms.div_ceil(wanted).max(fewest_terms).next_power_of_two();
        // Awkward lengths can make a part as short as half of what is asked for.
        let most_parts = 2 * terms.div_ceil(length);
        (wanted >= 4 && most_parts.saturating_mul(outputs) <= self.most_partial_sums).then_some(length)
    }

    fn tile(&self, piece: &Piece, variant: Variant) -> Result<Tiling, Cut> {
        let is_shared = matches!(variant, Variant::WorkgroupTiles(_));
        let end = if is_shared { End::Fastest } else { self.tuning.register_tile_end };
        let (most_rows, most_columns) = variant.tile();
        // Each cut must refer to the piece as it was, so try the columns on their own first.
        piece.clone().take(Role::Column, most_columns, end)?;
        let mut rest = piece.clone();
        let rows = rest.take(Role::Row, most_rows, end)?;
        let columns = rest.take(Role::Column, most_columns, end)?;
        if variant == Variant::PackedTiles {
            rest.loops.sort_by_key(|each| [Role::Column, Role::Row, Role::Batch].map(|role| each.role() != role));
        }
        Ok(Tiling { variant, rows, columns, rest })
    }
}

/// Keeps the slower summed loops as axes of an array of partial sums, `[parts, outputs]`.
fn split_sums(piece: &Piece, terms_per_part: usize) -> Result<Step, Cut> {
    let mut rest = piece.clone();
    let mut loops = rest.take(Role::Summed, terms_per_part, End::Fastest)?;
    let (summed, kept): (Vec<Loop>, Vec<Loop>) = rest.loops.iter().partition(|each| each.role() == Role::Summed);
    let mut total = vec![Loop { length: positions(&summed), strides: [0, positions(&kept), 0] }];
    let mut length = 1;
    for each in kept.iter().chain(&summed) {
        let [left, right, out] = each.strides;
        loops.push(Loop { length: each.length, strides: [left, right, length] });
        if out != 0 {
            total.push(Loop { length: each.length, strides: [0, length, out] });
        }
        length *= each.length;
    }
    let origin = [piece.origin[LEFT], piece.origin[RIGHT], 0];
    Ok(Step::SplitSums {
        parts: Piece { origin, loops, continues_sums: false, completes_sums: false },
        total: Piece { origin: [0, 0, piece.origin[OUT]], loops: total, ..rest },
        length,
    })
}
