//! Tympan engines by name.
