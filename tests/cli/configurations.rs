//! `paths`, `estimate` and `draw`.
