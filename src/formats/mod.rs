//! Files to models, tensors and records, and arrays back to files.
