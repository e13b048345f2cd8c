//! Runs [`tympan_fuzz::srt`] under libFuzzer.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| tympan_fuzz::srt(input));
