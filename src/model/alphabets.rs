//! The alphabet size of each write to a name, stored without unrolling repeats.

/// A sequence of alphabet sizes, as runs. Nearly every name has one run.
#[derive(Clone, Debug, Default)]
pub(super) struct Alphabets {
    runs: Vec<Run>,
    writes: usize,
}

#[derive(Clone, Debug)]
struct Run {
    first_write: usize,
    pattern: Pattern,
}

#[derive(Clone, Debug)]
enum Pattern {
    Same(usize),
    Cycle(Alphabets),
}

impl Alphabets {
    pub fn writes(&self) -> usize {
        self.writes
    }

    /// The size at `write`, which must be less than [`writes`](Self::writes).
    pub fn get(&self, write: usize) -> usize {
        let run = &self.runs[self.runs.partition_point(|run| run.first_write <= write) - 1];
        match &run.pattern {
            Pattern::Same(size) => *size,
            Pattern::Cycle(pass) => pass.get((write - run.first_write) % pass.writes),
        }
    }

    pub fn last(&self) -> usize {
        self.get(self.writes - 1)
    }

    /// The size that all writes share, if they do.
    pub fn common(&self) -> Option<usize> {
        match self.runs[..] {
            [Run { pattern: Pattern::Same(size), .. }] => Some(size),
            _ => None,
        }
    }

    /// The sizes that occur, in increasing order.
    pub fn distinct(&self) -> Vec<usize> {
        let sizes_of = |run: &Run| match &run.pattern {
            Pattern::Same(size) => vec![*size],
            Pattern::Cycle(pass) => pass.distinct(),
        };
        let mut sizes: Vec<usize> = self.runs.iter().flat_map(sizes_of).collect();
        sizes.sort_unstable();
        sizes.dedup();
        sizes
    }

    /// Appends `count` writes of one size. The caller keeps the total within `usize`.
    pub fn push(&mut self, size: usize, count: usize) {
        if !matches!(self.runs.last(), Some(Run { pattern: Pattern::Same(last), .. }) if *last == size) {
            self.runs.push(Run { first_write: self.writes, pattern: Pattern::Same(size) });
        }
        self.writes += count;
    }

    /// Appends the writes of `pass`, `count` times.
    pub fn push_repeated(&mut self, pass: Self, count: usize) {
        let added = pass.writes * count;
        if let Some(size) = pass.common() {
            return self.push(size, added);
        }
        self.runs.push(Run { first_write: self.writes, pattern: Pattern::Cycle(pass) });
        self.writes += added;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn random(rng: &mut fastrand::Rng, depth: usize) -> (Alphabets, Vec<usize>) {
        let (mut packed, mut plain) = (Alphabets::default(), Vec::new());
        for _ in 0..rng.usize(1..4) {
            let count = rng.usize(1..4);
            if depth > 0 && rng.bool() {
                let (pass, unrolled) = random(rng, depth - 1);
                packed.push_repeated(pass, count);
                plain.extend(unrolled.repeat(count));
            } else {
                let size = rng.usize(2..4);
                packed.push(size, count);
                plain.extend([size].repeat(count));
            }
        }
        (packed, plain)
    }

    #[test]
    fn agrees_with_unrolling() {
        for seed in 0..100 {
            let (packed, plain) = random(&mut fastrand::Rng::with_seed(seed), 3);
            assert_eq!((0..packed.writes()).map(|write| packed.get(write)).collect::<Vec<_>>(), plain);
            assert_eq!(packed.common().is_some(), plain.iter().all(|&size| size == plain[0]));
        }
    }
}
