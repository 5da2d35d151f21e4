//! Nests of strided loops, cut into blocks that all share one small table of offsets.

use std::ops::Range;

/// Indexes strides and offsets: the operand that kernels read in vectors, normally the larger.
pub(super) const LARGE: usize = 0;
/// The other operand.
pub(super) const SMALL: usize = 1;
/// The result.
pub(super) const OUT: usize = 2;

/// The vectors in a strip, the run of consecutive positions that a kernel handles at once.
pub(super) const STRIP: usize = 4;

#[derive(Clone, Copy, Debug)]
pub(super) struct Loop {
    pub length: usize,
    pub strides: [usize; 3],
}

pub(super) fn positions(loops: &[Loop]) -> usize {
    loops.iter().fold(1, |count, each| count.saturating_mul(each.length))
}

/// Orders loops, fastest first, by their strides in `tensor`, and joins those that continue one another. Loops that
/// miss the tensor come last.
pub(super) fn ordered(loops: &[Loop], tensor: usize) -> Vec<Loop> {
    let mut loops = loops.to_vec();
    loops.sort_by_key(|each| (each.strides[tensor].wrapping_sub(1), each.strides));
    loops.dedup_by(|outer, inner| {
        let continues = outer.strides == inner.strides.map(|stride| stride.wrapping_mul(inner.length));
        if continues {
            inner.length = inner.length.saturating_mul(outer.length);
        }
        continues
    });
    loops
}

/// How many consecutive entries of `tensor` the loops cover.
pub(super) fn contiguous_run(loops: &[Loop], tensor: usize) -> usize {
    let extend = |run: usize, each: &Loop| if each.strides[tensor] == run { run * each.length } else { run };
    ordered(loops, tensor).iter().fold(1, extend)
}

/// Where the positions of one strip lie in one tensor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Access {
    /// Each vector in a row.
    Vectors,
    /// Each vector at one entry.
    Repeated,
    Scattered,
}

impl Access {
    fn of(strip: &[usize], width: usize) -> Self {
        let steps_by = |run: &[usize], step| run.windows(2).all(|pair| pair[1] == pair[0] + step);
        if strip.chunks(width).all(|vector| steps_by(vector, 1)) {
            Self::Vectors
        } else if strip.chunks(width).all(|vector| steps_by(vector, 0)) {
            Self::Repeated
        } else {
            Self::Scattered
        }
    }
}

/// The positions of a block, relative to its first.
#[derive(Debug, Default)]
pub(super) struct Pattern {
    pub size: usize,
    /// Padded to whole strips by repeating the last vector, or the last offset of an incomplete vector.
    offsets: [Vec<usize>; 3],
    access: Vec<[Access; 3]>,
    /// One more than the largest offset.
    extents: [usize; 3],
    contiguous: [bool; 3],
    width: usize,
}

/// One strip of a [`Pattern`] in one tensor.
#[derive(Clone, Copy)]
pub(super) struct Strip<'a> {
    access: Access,
    offsets: &'a [usize],
    extent: usize,
}

impl<'a> Strip<'a> {
    /// True of the offsets, for the width that the pattern was made for.
    #[inline(always)]
    pub fn access(self) -> Access {
        self.access
    }

    #[inline(always)]
    pub fn offsets(self) -> &'a [usize] {
        self.offsets
    }

    /// More than any of the offsets. Unchecked reads and writes rely on it.
    #[inline(always)]
    pub fn extent(self) -> usize {
        self.extent
    }
}

impl Pattern {
    fn new(loops: &[Loop], width: usize) -> Self {
        let (size, strip) = (positions(loops), STRIP * width);
        let offsets = [LARGE, SMALL, OUT].map(|tensor| {
            let mut table = Vec::with_capacity(size.next_multiple_of(strip));
            table.push(0);
            for each in loops {
                let inner = table.len();
                for at in 0..inner * (each.length - 1) {
                    table.push(table[at] + each.strides[tensor]);
                }
            }
            let period = if size.is_multiple_of(width) { width } else { 1 };
            for at in size..size.next_multiple_of(strip) {
                table.push(table[at - period]);
            }
            table
        });
        let access = |at| offsets.each_ref().map(|table| Access::of(&table[at..][..strip], width));
        let extents = offsets.each_ref().map(|table| table.iter().max().map_or(0, |largest| largest + 1));
        let contiguous = offsets.each_ref().map(|table| table[..size].iter().copied().eq(0..size));
        Self { size, access: (0..size).step_by(strip).map(access).collect(), offsets, extents, contiguous, width }
    }

    #[inline(always)]
    pub fn offsets(&self, tensor: usize) -> &[usize] {
        &self.offsets[tensor][..self.size]
    }

    #[inline(always)]
    pub fn is_contiguous(&self, tensor: usize) -> bool {
        self.contiguous[tensor]
    }

    #[inline(always)]
    pub fn strips(&self) -> usize {
        self.access.len()
    }

    #[inline(always)]
    pub fn strip(&self, tensor: usize, index: usize, width: usize) -> Strip<'_> {
        assert!(width == self.width);
        let offsets = &self.offsets[tensor][index * STRIP * width..][..STRIP * width];
        Strip { access: self.access[index][tensor], offsets, extent: self.extents[tensor] }
    }
}

/// A nest whose fastest loops form a block, and whose other loops step from block to block.
#[derive(Debug)]
pub(super) struct Blocks {
    pub full: Pattern,
    /// Fastest first.
    outer: Vec<Loop>,
    /// A loop that was cut unevenly: its place in `outer`, and the pattern at its last step.
    ragged: Option<(usize, Pattern)>,
}

#[derive(Clone, Copy)]
pub(super) struct Block<'a> {
    pub start: [usize; 3],
    pub pattern: &'a Pattern,
}

impl Blocks {
    /// Blocks of at most `limit` positions from `loops`, fastest first, visited in the memory order of `tensor`.
    pub fn new(loops: &[Loop], limit: usize, width: usize, tensor: usize) -> Self {
        let whole = (1..=loops.len()).take_while(|&count| positions(&loops[..count]) <= limit).count();
        let (mut inner, mut outer) = (loops[..whole].to_vec(), loops[whole..].to_vec());
        let mut ragged = None;
        if let Some(cut) = outer.first_mut() {
            let piece = piece_length(cut.length, positions(&inner), limit, STRIP * width);
            inner.push(Loop { length: cut.length % piece, ..*cut });
            ragged = (cut.length % piece > 0).then(|| Pattern::new(&inner, width));
            inner[whole].length = piece;
            *cut = Loop { length: cut.length.div_ceil(piece), strides: cut.strides.map(|stride| stride * piece) };
        }
        let place = outer.iter().filter(|each| each.strides[tensor] < outer[0].strides[tensor]).count();
        outer.sort_by_key(|each| each.strides[tensor]);
        Self { full: Pattern::new(&inner, width), outer, ragged: ragged.map(|pattern| (place, pattern)) }
    }

    pub fn count(&self) -> usize {
        positions(&self.outer)
    }

    /// One block, by division. [`Walk`] is faster for many.
    #[inline]
    pub fn block(&self, index: usize) -> Block<'_> {
        let (mut block, mut rest) = (Block { start: [0; 3], pattern: &self.full }, index);
        for (place, each) in self.outer.iter().enumerate() {
            if rest == 0 {
                break;
            }
            let digit = rest % each.length;
            rest /= each.length;
            block.start = moved(block.start, each.strides, digit);
            match &self.ragged {
                Some((ragged, pattern)) if *ragged == place && digit + 1 == each.length => block.pattern = pattern,
                _ => {}
            }
        }
        block
    }

    #[inline]
    pub fn walk(&self, range: Range<usize>) -> Walk<'_> {
        let mut walk = Walk { blocks: self, digits: [0; MOST_LOOPS], start: [0; 3], remaining: 0 };
        walk.restart(range);
        walk
    }
}

/// Cuts a loop around `inner` positions into nearly equal pieces that fit `limit`, in whole strips if they can be.
fn piece_length(length: usize, inner: usize, limit: usize, strip: usize) -> usize {
    let longest = limit / inner;
    let even = length.div_ceil(length.div_ceil(longest));
    (even..=longest).find(|piece| (piece * inner).is_multiple_of(strip)).unwrap_or(even)
}

/// `steps` may have wrapped around, to move backwards.
#[inline(always)]
fn moved(start: [usize; 3], strides: [usize; 3], steps: usize) -> [usize; 3] {
    let step = |tensor: usize| start[tensor].wrapping_add(strides[tensor].wrapping_mul(steps));
    [step(LARGE), step(SMALL), step(OUT)]
}

/// Each loop at least doubles the positions.
const MOST_LOOPS: usize = usize::BITS as usize;

/// An odometer over consecutive blocks.
pub(super) struct Walk<'a> {
    blocks: &'a Blocks,
    digits: [usize; MOST_LOOPS],
    start: [usize; 3],
    remaining: usize,
}

impl Walk<'_> {
    #[inline]
    pub fn restart(&mut self, range: Range<usize>) {
        (self.start, self.remaining) = ([0; 3], range.len());
        let mut rest = range.start;
        for (digit, each) in self.digits.iter_mut().zip(&self.blocks.outer) {
            (rest, *digit) = if rest == 0 { (0, 0) } else { (rest / each.length, rest % each.length) };
            self.start = moved(self.start, each.strides, *digit);
        }
    }

    #[inline(always)]
    pub fn is_done(&self) -> bool {
        self.remaining == 0
    }

    /// Where the next block starts.
    #[inline(always)]
    pub fn upcoming(&self) -> [usize; 3] {
        self.start
    }
}

impl<'a> Iterator for Walk<'a> {
    type Item = Block<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Block<'a>> {
        self.remaining = self.remaining.checked_sub(1)?;
        let pattern = match &self.blocks.ragged {
            Some((place, pattern)) if self.digits[*place] + 1 == self.blocks.outer[*place].length => pattern,
            _ => &self.blocks.full,
        };
        let block = Block { start: self.start, pattern };
        for (digit, each) in self.digits.iter_mut().zip(&self.blocks.outer) {
            if *digit + 1 < each.length {
                *digit += 1;
                self.start = moved(self.start, each.strides, 1);
                break;
            }
            self.start = moved(self.start, each.strides, std::mem::take(digit).wrapping_neg());
        }
        Some(block)
    }
}

/// The `index`th of `count` nearly equal shares of `0..total`.
pub(super) fn share(total: usize, count: usize, index: usize) -> Range<usize> {
    if count == 1 {
        return 0..total;
    }
    let boundary = |index: usize| total / count * index + index.min(total % count);
    boundary(index)..boundary(index + 1)
}
