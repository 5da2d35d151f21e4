//! What suits each kind of adapter. Any tuning gives right answers on any adapter.

use super::piece::End;
use super::shaders::Variant;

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
    /// The most [cost](super::piece::Piece::cost) in one submission: under a second on a slow adapter of this kind.
    pub(super) submission_work: usize,
    /// The fewest invocations in a workgroup of a sweep.
    pub(super) sweep_threads: usize,
}

impl Tuning {
    /// Every variant that some adapter uses.
    pub const VARIANTS: [Variant; 7] = [
        Variant::DIRECT,
        Variant::RegisterTiles(1, 8),
        Variant::RegisterTiles(2, 4),
        Variant::RegisterTiles(4, 4),
        Variant::PackedTiles,
        Variant::WorkgroupTiles,
        Variant::TreeSums,
    ];

    pub const HARDWARE: Self = Self {
        tiles: padded(&[
            Variant::WorkgroupTiles,
            Variant::RegisterTiles(4, 4),
            Variant::TreeSums,
            Variant::RegisterTiles(2, 4),
        ]),
        worth_compiling_after: |variant| match variant {
            Variant::TreeSums => 1 << 18,
            Variant::PackedTiles => 1 << 27,
            _ => 1 << 22,
        },
        only: None,
        eager: false,
        register_tile_end: End::Slowest,
        busy_threads: 1 << 15,
        submission_work: 1 << 30,
        sweep_threads: 64,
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
        submission_work: 1 << 28,
        sweep_threads: 8,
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
