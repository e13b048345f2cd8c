//! Runs [`tympan_fuzz::bitstream`] under libFuzzer.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| tympan_fuzz::bitstream(input));
