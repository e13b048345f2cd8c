//! Runs [`tympan_fuzz::webrtc`] under libFuzzer.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| tympan_fuzz::webrtc(input));
