//! Runs [`tympan_fuzz::rtp`] under libFuzzer.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| tympan_fuzz::rtp(input));
