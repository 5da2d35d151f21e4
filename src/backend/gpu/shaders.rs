//! The kernels, and their WGSL for each precision.

use std::fmt::{self, Write};

use crate::backend::Precision;

const F32: &str = include_str!("../../../shaders/f32.wgsl");
const F64: &str = include_str!("../../../shaders/f64.wgsl");
const COMPLEX: &str = include_str!("../../../shaders/complex.wgsl");
const PRODUCT: &str = include_str!("../../../shaders/product.wgsl");
const REGISTER_TILES: &str = include_str!("../../../shaders/register_tiles.wgsl");
const WORKGROUP_TILES: &str = include_str!("../../../shaders/workgroup_tiles.wgsl");
const PACKED_TILES: &str = include_str!("../../../shaders/packed_tiles.wgsl");
const PANEL_IMAGE: &str = include_str!("../../../shaders/panel_image.wgsl");
const PANEL_BUFFER: &str = include_str!("../../../shaders/panel_buffer.wgsl");
const TREE_SUMS: &str = include_str!("../../../shaders/tree_sums.wgsl");
const NAIVE: &str = include_str!("../../../shaders/naive.wgsl");
const SERIES: &str = include_str!("../../../shaders/series.wgsl");
const SWEEP: &str = include_str!("../../../shaders/sweep.wgsl");

/// The invocations in a workgroup of any product kernel.
pub(super) const THREADS: usize = 64;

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
    /// A workgroup sums 32 rows and 32 columns.
    WorkgroupTiles,
    /// A workgroup sums one entry.
    TreeSums,
}

impl Variant {
    /// The cheapest to compile.
    pub const DIRECT: Self = Self::RegisterTiles(1, 1);

    /// The rows and columns of a tile.
    pub fn tile(self) -> (usize, usize) {
        match self {
            Self::RegisterTiles(rows, columns) => (rows, columns),
            Self::PackedTiles => (16, 16),
            Self::WorkgroupTiles => (32, 32),
            Self::TreeSums => (1, 1),
        }
    }

    pub(super) fn threads_per_tile(self) -> usize {
        if matches!(self, Self::RegisterTiles(..) | Self::PackedTiles) { 1 } else { THREADS }
    }

    /// The most terms that one dispatch sums into an entry. This bounds rounding errors, and keeps every invocation
    /// far below the 65,535 loop iterations after which lavapipe silently stops looping.
    pub(super) fn most_terms(self) -> usize {
        if self == Self::TreeSums { 1 << 16 } else { 1 << 12 }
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

    pub(super) fn source(self, precision: Precision) -> String {
        let (real, panels) = if precision == Precision::F64 { (F64, PANEL_BUFFER) } else { (F32, PANEL_IMAGE) };
        let (files, threads, (rows, columns)): (&[&str], _, _) = match self {
            Self::Product(Variant::RegisterTiles(rows, columns)) => {
                (&[PRODUCT, REGISTER_TILES], THREADS, (rows, columns))
            }
            Self::Product(Variant::PackedTiles) | Self::Pack => (&[PRODUCT, panels, PACKED_TILES], THREADS, (8, 8)),
            Self::Product(Variant::WorkgroupTiles) => (&[PRODUCT, WORKGROUP_TILES], THREADS, (4, 4)),
            Self::Product(Variant::TreeSums) => (&[PRODUCT, TREE_SUMS], THREADS, (1, 1)),
            Self::Naive { .. } => (&[NAIVE], THREADS, (1, 1)),
            Self::Series => (&[SERIES], THREADS, (1, 1)),
            Self::Sweep { threads } => (&[SWEEP], threads, (1, 1)),
        };
        let mut source =
            format!("{real}{COMPLEX}const THREADS = {threads}u;\nconst ROWS = {rows}u;\nconst COLUMNS = {columns}u;\n");
        for line in files.iter().flat_map(|file| file.lines()) {
            for line in unrolled(line, "$r", rows).flat_map(|line| unrolled(&line, "$c", columns).collect::<Vec<_>>()) {
                let _ = writeln!(source, "{line}");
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
fn unrolled(line: &str, marker: &str, count: usize) -> impl Iterator<Item = String> {
    (0..if line.contains(marker) { count } else { 1 }).map(move |index| line.replace(marker, &index.to_string()))
}

impl fmt::Display for Variant {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::RegisterTiles(rows, columns) => write!(out, "register tiles {rows}x{columns}"),
            Self::PackedTiles => out.write_str("packed tiles 16x16"),
            Self::WorkgroupTiles => out.write_str("workgroup tiles"),
            Self::TreeSums => out.write_str("tree sums"),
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
        }
    }
}
