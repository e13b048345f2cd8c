//! Runs [`tympan_fuzz::rtmp`] under libFuzzer.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| tympan_fuzz::rtmp(input));
