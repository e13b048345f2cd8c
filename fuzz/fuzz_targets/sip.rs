//! Runs [`tympan_fuzz::sip`] under libFuzzer.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| tympan_fuzz::sip(input));
