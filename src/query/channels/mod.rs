//! Channels, codes and phase space: the box between inputs and outputs in its various forms.
