//! Tests with real clients, and the benchmarks.
