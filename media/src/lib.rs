//! Decoding, encoding and resampling for Tympan.
