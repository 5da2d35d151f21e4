//! The kernels, and their WGSL for each precision.

use std::fmt;

use crate::backend::Precision;

macro_rules! wgsl {
    ($($name:literal),+) => {
        concat!($(include_str!(concat!("../../../shaders/", $name, ".wgsl"))),+)
    };
}

/// The invocations in a workgroup, unless a kernel says otherwise.
pub(super) const THREADS: usize = 64;

/// The longest vector that [`Kernel::Join`] takes.
pub(super) const JOIN_THREADS: usize = 128;

/// Half of the loop iterations after which lavapipe silently stops an invocation's loops.
pub(super) const MOST_ITERATIONS: usize = 1 << 15;

/// The terms of one turn of the workgroup tiles' inner loop.
const UNROLLED_TERMS: usize = 4;

/// With a precision, all that a pipeline depends on. Shapes are parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Kernel {
    Product(Variant),
    /// Fills the panels of [`Variant::PackedTiles`].
    Pack,
    Series,
    Sweep {
        threads: usize,
    },
    Join,
    Weigh {
        threads: usize,
    },
    Shots {
        threads: usize,
    },
    Draw,
    BlendSums,
    BlendSteps,
    Naive {
        entry_point: &'static str,
    },
}

/// A way to compute a product. Each is right for every shape, and fast for some.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Variant {
    /// An invocation sums this many rows and columns.
    RegisterTiles(usize, usize),
    /// An invocation sums 16 rows and 16 columns, from packed panels.
    PackedTiles,
    /// A square workgroup with this many invocations along each side sums 4 × 4 entries an invocation.
    WorkgroupTiles(usize),
    /// A workgroup sums one entry.
    TreeSums,
    /// The same with subgroup operations.
    SubgroupSums,
}

impl Variant {
    /// The cheapest to compile.
    pub const DIRECT: Self = Self::RegisterTiles(1, 1);

    pub const SMALL_WORKGROUP_TILES: Self = Self::WorkgroupTiles(8);
    pub const LARGE_WORKGROUP_TILES: Self = Self::WorkgroupTiles(16);

    /// The rows and columns of a tile.
    pub fn tile(self) -> (usize, usize) {
        match self {
            Self::RegisterTiles(rows, columns) => (rows, columns),
            Self::PackedTiles => (16, 16),
            Self::WorkgroupTiles(side) => (4 * side, 4 * side),
            Self::TreeSums | Self::SubgroupSums => (1, 1),
        }
    }

    /// Whether a whole workgroup shares the terms of one entry.
    pub fn shares_sums(self) -> bool {
        matches!(self, Self::TreeSums | Self::SubgroupSums)
    }

    pub(super) fn threads_per_workgroup(self) -> usize {
        if let Self::WorkgroupTiles(side) = self { side * side } else { THREADS }
    }

    pub(super) fn threads_per_tile(self) -> usize {
        if matches!(self, Self::RegisterTiles(..) | Self::PackedTiles) { 1 } else { self.threads_per_workgroup() }
    }

    pub(super) fn runs_on(self, device: &wgpu::Device, precision: Precision) -> bool {
        let limits = device.limits();
        match self {
            Self::SubgroupSums => device.features().contains(wgpu::Features::SUBGROUP),
            Self::WorkgroupTiles(side) => {
                // Two panels of pairs, with the pitch of `workgroup_tiles.wgsl`.
                let panel_bytes = 2 * side * (2 * side + 16 / side) * 2 * precision.entry_bytes();
                let threads = limits.max_compute_invocations_per_workgroup.min(limits.max_compute_workgroup_size_x);
                side * side <= threads as usize && panel_bytes <= limits.max_compute_workgroup_storage_size as usize
            }
            _ => true,
        }
    }

    /// The most terms that one dispatch sums into an entry. This bounds rounding errors, and keeps every invocation
    /// far below the 65,535 loop iterations after which lavapipe silently stops looping.
    pub(super) fn most_terms(self) -> usize {
        if self.shares_sums() { 1 << 16 } else { 1 << 12 }
    }
}

impl Kernel {
    pub(super) fn entry_point(self) -> &'static str {
        match self {
            Self::Naive { entry_point } => entry_point,
            Self::Pack => "pack",
            _ => "main",
        }
    }

    fn threads(self) -> usize {
        match self {
            Self::Product(variant) => variant.threads_per_workgroup(),
            Self::Sweep { threads } | Self::Weigh { threads } | Self::Shots { threads } => threads,
            Self::Join => JOIN_THREADS,
            _ => THREADS,
        }
    }

    fn files(self, precision: Precision) -> [&'static str; 2] {
        let of_products = |files| [wgsl!("scales", "product"), files];
        let of_sweeps = |files| [wgsl!("tallies", "matrices"), files];
        match self {
            Self::Product(Variant::RegisterTiles(..)) => of_products(wgsl!("register_tiles")),
            Self::Product(Variant::PackedTiles) | Self::Pack => of_products(match precision {
                Precision::F64 => wgsl!("panel_buffer", "packed_tiles"),
                Precision::F32 => wgsl!("panel_image", "packed_tiles"),
            }),
            Self::Product(Variant::WorkgroupTiles(_)) => of_products(wgsl!("workgroup_tiles")),
            Self::Product(Variant::TreeSums) => of_products(wgsl!("tree_sums", "total_by_tree")),
            Self::Product(Variant::SubgroupSums) => of_products(wgsl!("tree_sums", "total_by_subgroups")),
            Self::Sweep { .. } => of_sweeps(wgsl!("sweep")),
            Self::Weigh { .. } => of_sweeps(wgsl!("teams", "weigh")),
            Self::Shots { .. } => of_sweeps(wgsl!("teams", "random", "shots")),
            Self::Join => [wgsl!("tallies"), wgsl!("join")],
            Self::Draw => [wgsl!("scales", "random"), wgsl!("draw")],
            Self::Series => ["", wgsl!("series")],
            Self::BlendSums => ["", wgsl!("blend_sums")],
            Self::BlendSteps => ["", wgsl!("blend_steps")],
            Self::Naive { .. } => ["", wgsl!("naive")],
        }
    }

    pub(super) fn source(self, precision: Precision) -> String {
        let real = if precision == Precision::F64 { wgsl!("f64") } else { wgsl!("f32") };
        // Tiles of pairs count their rows and columns in pairs.
        let (rows, columns) = match self {
            Self::Product(Variant::RegisterTiles(rows, columns)) => (rows, columns),
            Self::Product(Variant::PackedTiles) | Self::Pack => (8, 8),
            Self::Product(Variant::WorkgroupTiles(_)) => (2, 2),
            _ => (1, 1),
        };
        let threads = self.threads();
        let constants = [
            ("THREADS", threads),
            ("SIDE", threads.isqrt()),
            ("ROWS", rows),
            ("COLUMNS", columns),
            ("UNROLLED_TERMS", UNROLLED_TERMS),
        ];
        let mut source = [real, wgsl!("complex", "long")].concat();
        source.extend(constants.map(|(name, value)| format!("const {name} = {value}u;\n")));
        for line in with_blocks_unrolled(&self.files(precision).concat()).lines() {
            for line in unrolled(line, "$r", rows) {
                source.extend(unrolled(&line, "$c", columns).map(|line| line + "\n"));
            }
        }
        source
    }
}

/// The [`binary_exponent`](crate::tensor::binary_exponent) of the smallest normal number.
pub(super) fn lowest_exponent(precision: Precision) -> i64 {
    match precision {
        Precision::F64 => f64::MIN_EXP.into(),
        Precision::F32 => f32::MIN_EXP.into(),
    }
}

/// Drivers cannot be trusted to unroll, and a tile stays in registers only if every index is a constant.
fn unrolled(text: &str, marker: &str, count: usize) -> impl Iterator<Item = String> {
    (0..if text.contains(marker) { count } else { 1 }).map(move |index| text.replace(marker, &index.to_string()))
}

/// Such a block has no block inside it.
fn with_blocks_unrolled(text: &str) -> String {
    let Some((before, from_block)) = text.split_once("{ // for each $t") else { return text.to_owned() };
    let (block, after) = from_block.split_once('}').expect("a block is closed");
    let copies: String = unrolled(&format!("{{{block}}}\n"), "$t", UNROLLED_TERMS).collect();
    [before, &copies, &with_blocks_unrolled(after)].concat()
}

impl fmt::Display for Variant {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::RegisterTiles(rows, columns) => write!(out, "register tiles {rows}x{columns}"),
            Self::PackedTiles => out.write_str("packed tiles 16x16"),
            // Tuning files know it by this name.
            &Self::SMALL_WORKGROUP_TILES => out.write_str("workgroup tiles"),
            Self::WorkgroupTiles(side) => write!(out, "workgroup tiles {0}x{0}", 4 * side),
            Self::TreeSums => out.write_str("tree sums"),
            Self::SubgroupSums => out.write_str("subgroup sums"),
        }
    }
}

impl fmt::Display for Kernel {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Product(variant) => variant.fmt(out),
            Self::Pack => out.write_str("pack"),
            Self::Series => out.write_str("series"),
            Self::Naive { entry_point } => write!(out, "naive {entry_point}"),
            Self::Sweep { threads } => write!(out, "sweep by {threads}"),
            Self::Join => out.write_str("join"),
            Self::Weigh { threads } => write!(out, "weigh by {threads}"),
            Self::Shots { threads } => write!(out, "shots by {threads}"),
            Self::Draw => out.write_str("draw"),
            Self::BlendSums => out.write_str("blend sums"),
            Self::BlendSteps => out.write_str("blend steps"),
        }
    }
}
