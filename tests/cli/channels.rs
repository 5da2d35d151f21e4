//! `channel`, `decode` and `wigner`.
