//! What suits each kind of adapter. Any tuning gives right answers on any adapter.

use super::piece::End;
use super::shaders::Variant;
use crate::backend::portions::Portions;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Tuning {
    /// The first whose tile a product fills is used. [`Variant::DIRECT`] takes the rest.
    tiles: [Option<Variant>; Self::VARIANTS.len()],
    /// A variant is not worth compiling before the job has come to this many complex multiplications.
    pub(super) worth_compiling_after: fn(Variant) -> usize,
    /// Overrides `tiles`, to test or time one variant.
    pub(super) only: Option<Variant>,
    /// Whether to compile the best kernel however little work there has been.
    pub(super) eager: bool,
    /// Where a register tile lies among the axes: at the fastest end for a CPU's caches, or at the slowest, so that
    /// neighbouring invocations read neighbouring entries.
    pub(super) register_tile_end: End,
    /// Long sums are split until there are this many invocations.
    pub(super) busy_threads: usize,
    /// The most [cost](super::piece::Piece::cost) of one dispatch: under a second on a slow adapter of this kind. It is
    /// not measured, since where a sum is cut decides how it is rounded.
    pub(super) dispatch_work: usize,
    /// A product that is too large is cut to about this many terms for each row or column. Long sums save passes over
    /// the result, and short ones leave more tiles to run side by side.
    pub(super) terms_per_side: usize,
    /// The fewest invocations in a workgroup of a sweep.
    pub(super) sweep_threads: usize,
    /// Records are cut into legs that run side by side, until there are this many invocations.
    pub(super) leg_threads: usize,
    pub(super) portions: Portions,
}

impl Tuning {
    /// Every variant that some adapter uses.
    pub const VARIANTS: [Variant; 9] = [
        Variant::DIRECT,
        Variant::RegisterTiles(1, 8),
        Variant::RegisterTiles(2, 4),
        Variant::RegisterTiles(4, 4),
        Variant::PackedTiles,
        Variant::SMALL_WORKGROUP_TILES,
        Variant::LARGE_WORKGROUP_TILES,
        Variant::TreeSums,
        Variant::SubgroupSums,
    ];

    pub const HARDWARE: Self = Self {
        tiles: padded(&[
            Variant::LARGE_WORKGROUP_TILES,
            Variant::SMALL_WORKGROUP_TILES,
            Variant::RegisterTiles(4, 4),
            Variant::SubgroupSums,
            Variant::TreeSums,
            Variant::RegisterTiles(2, 4),
        ]),
        worth_compiling_after: |variant| match variant {
            Variant::TreeSums | Variant::SubgroupSums => 1 << 18,
            Variant::PackedTiles => 1 << 27,
            _ => 1 << 22,
        },
        only: None,
        eager: false,
        register_tile_end: End::Slowest,
        busy_threads: 1 << 15,
        dispatch_work: 3 << 29,
        terms_per_side: 1,
        sweep_threads: 64,
        leg_threads: 1 << 17,
        portions: Portions::ON_A_HARDWARE_GPU,
    };

    pub const SOFTWARE: Self = Self {
        tiles: padded(&[
            Variant::PackedTiles,
            Variant::RegisterTiles(4, 4),
            Variant::RegisterTiles(2, 4),
            Variant::RegisterTiles(1, 8),
        ]),
        worth_compiling_after: |variant| match variant {
            Variant::PackedTiles => 1 << 27,
            Variant::RegisterTiles(1, _) => 1 << 23,
            _ => 1 << 24,
        },
        only: None,
        eager: false,
        register_tile_end: End::Fastest,
        busy_threads: 1 << 8,
        dispatch_work: 1 << 28,
        terms_per_side: 16,
        sweep_threads: 8,
        leg_threads: 0,
        portions: Portions::ON_A_SOFTWARE_GPU,
    };

    pub fn tiles(&self) -> impl Iterator<Item = Variant> {
        self.tiles.into_iter().flatten()
    }

    /// Names that no variant has are passed over.
    pub fn with_tiles(self, names: &[String]) -> Self {
        let place = |variant: &Variant| names.iter().position(|name| *name == variant.to_string());
        let mut tiles: Vec<Variant> = Self::VARIANTS.into_iter().filter(|variant| place(variant).is_some()).collect();
        tiles.sort_by_key(place);
        Self { tiles: padded(&tiles), ..self }
    }

    /// Without the variants that fail `keeps`.
    pub(super) fn retaining(self, keeps: impl Fn(Variant) -> bool) -> Self {
        let tiles: Vec<Variant> = self.tiles().filter(|&variant| keeps(variant)).collect();
        Self { tiles: padded(&tiles), only: self.only.filter(|&variant| keeps(variant)), ..self }
    }

    pub fn eager(self) -> Self {
        Self { eager: true, ..self }
    }

    pub fn with_only(self, variant: Variant) -> Self {
        Self { only: Some(variant), ..self }
    }
}

const fn padded<const LENGTH: usize>(variants: &[Variant]) -> [Option<Variant>; LENGTH] {
    let (mut padded, mut at) = ([None; LENGTH], 0);
    while at < variants.len() {
        padded[at] = Some(variants[at]);
        at += 1;
    }
    padded
}
