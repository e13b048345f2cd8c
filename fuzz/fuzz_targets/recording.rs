//! Runs [`tympan_fuzz::recording`] under libFuzzer.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| tympan_fuzz::recording(input));
