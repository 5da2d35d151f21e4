//! XXH3-128 as a writer.

use std::io;

use twox_hash::XxHash3_128;

/// Hashes what is written to it, and passes it on to `out`.
pub(super) struct Hasher<W> {
    state: XxHash3_128,
    pub out: W,
}

impl<W> Hasher<W> {
    pub fn through(out: W) -> Self {
        Self { state: XxHash3_128::new(), out }
    }

    pub fn value(&self) -> u128 {
        self.state.finish_128()
    }
}

impl<W: io::Write> io::Write for Hasher<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.out.write(bytes)?;
        self.state.write(&bytes[..written]);
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
