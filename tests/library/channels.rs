//! Channels, codes and the Wigner–Weyl representation.
