//! Runs [`tympan_fuzz::server`] under libFuzzer.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| tympan_fuzz::server(input));
