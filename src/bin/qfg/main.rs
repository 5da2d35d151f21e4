//! qfg
fn main() {}
