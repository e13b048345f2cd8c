//! A real-time media engine.
