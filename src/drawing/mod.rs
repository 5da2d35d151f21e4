//! Pictures of a model as a factor graph, in SVG and DOT.
