//! Silent frames fit into streams from another encoder.

use tympan_rtp::bitstream::SilentAac;

use crate::audio::{decode_aac, ffmpeg};
use crate::rig::TONE;

/// The `AudioSpecificConfig` and the raw frames of an ADTS stream.
fn split_adts(mut stream: &[u8]) -> ([u8; 2], Vec<&[u8]>) {
    let fields = u16::from_be_bytes([stream[2], stream[3]]);
    let config = ((fields >> 14) + 1) << 11 | (fields >> 10 & 15) << 7 | (fields >> 6 & 7) << 3;
    let mut frames = Vec::new();
    while let [_, _, _, high, middle, low, ..] = *stream {
        let size = u32::from_be_bytes([0, high & 3, middle, low]) >> 5;
        frames.push(&stream.split_off(..size as usize).unwrap()[7..]);
    }
    (config.to_be_bytes(), frames)
}

#[test]
fn a_silent_frame_fills_a_hole_in_every_standard_layout() {
    let layouts =
        [("mono", 1), ("stereo", 2), ("3.0", 3), ("4.0", 4), ("5.0", 5), ("5.1", 6), ("7.1", 8)];
    for ((layout, channels), rate) in layouts.into_iter().zip([22_050, 48_000, 44_100].repeat(3)) {
        let source = format!("aevalsrc={TONE}:s={rate}:c={layout}");
        let options = format!("-f lavfi -i {source} -frames 10 -f adts");
        let stream = ffmpeg(&options, &[]);
        let (config, mut frames) = split_adts(&stream);
        let silence = SilentAac::new(&config).unwrap();
        assert_eq!((silence.rate(), silence.samples()), (rate, 1_024));
        frames.splice(5..5, [&silence.data()[..]; 4]);

        let samples = decode_aac(&config, frames.iter().copied(), "");
        assert_eq!(samples.len(), frames.len() * 1_024 * channels);
        let is_silent = |frame: &[f32]| frame.iter().all(|sample| sample.abs() < 1e-4);
        let silent: Vec<_> = samples.chunks(1_024 * channels).map(is_silent).collect();
        // The first one still holds the overlap of the audio before it.
        assert_eq!(silent[4..11], [false, false, true, true, true, false, false]);
    }
}

#[test]
fn a_silent_frame_of_he_aac_has_its_full_length() {
    for config in [[0x2b, 0x11, 0x88, 0], [0xeb, 0x09, 0x88, 0]] {
        let silence = SilentAac::new(&config).unwrap();
        assert_eq!((silence.rate(), silence.samples()), (24_000, 1_024));
        let samples = decode_aac(&config, [&silence.data()[..]; 5].into_iter(), "-ac 1");
        assert_eq!(samples, [0.0; 5 * 2_048]);
    }
}

#[test]
fn other_kinds_of_aac_have_no_silent_frame() {
    let (own_layout, low_delay) = ([0x11, 0x80], [0xb9, 0x90]);
    for config in [&[][..], &[0x11], &own_layout, &low_delay] {
        assert!(SilentAac::new(config).is_none());
    }
}
