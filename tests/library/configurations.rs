//! Paths, Monte Carlo estimates and drawings.
