//! Monte Carlo estimates and Feynman paths, against exact contraction and against closed forms.

mod estimate;
mod models;
mod paths;
