//! Runs [`tympan_fuzz::urls`] under libFuzzer.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| tympan_fuzz::urls(input));
