//! Questions about single configurations: the heaviest paths, and Monte Carlo estimates.
