//! Decoder configurations, codec strings, and what is checked in a sample.

use tympan_cmaf::{Config, Error, Event, Format, Muxer, Sample};

use crate::bench::at;
use crate::reader;

const AVCC: [u8; 17] =
    [1, 0x42, 0xc0, 0x1f, 0xff, 0xe1, 0, 4, 0x67, 0x42, 0xc0, 0x1f, 1, 0, 2, 0x68, 0xce];
const HVCC: [u8; 44] = [
    1, 0x22, 0x20, 0, 0, 0, 0xb0, 0, 0x01, 0, 0, 0, 120, 0xf0, 0, 0xfc, 0xfd, 0xfa, 0xfa, 0, 0,
    0x0f, 3, 32, 0, 1, 0, 2, 0x40, 1, 33, 0, 1, 0, 2, 0x42, 1, 34, 0, 1, 0, 2, 0x44, 1,
];
const AV1C: [u8; 4] = [0x81, 0x08, 0x4c, 0];
const VPCC: [u8; 12] = [1, 0, 0, 0, 2, 31, 0xa2, 1, 1, 1, 0, 0];
const SURROUND_HEAD: &[u8] = b"OpusHead\x01\x03\x38\x01\x80\xbb\0\0\0\0\x01\x02\x01\0\x02\x01";

#[test]
fn codec_strings_follow_rfc_6381() {
    let formats = [
        (Format::h264(&AVCC, 640, 360), "avc1.42c01f"),
        (Format::h265(&HVCC, 640, 360), "hvc1.2.4.H120.B0.00.01"),
        (Format::av1(&AV1C, 640, 360), "av01.0.08M.10"),
        (Format::vp9(&VPCC, 640, 360), "vp09.02.31.10"),
        (Format::aac(&[0x11, 0x90]), "mp4a.40.2"),
        (Format::aac(&[0x2b, 0x11, 0x88, 0]), "mp4a.40.5"),
        (Format::opus(0, SURROUND_HEAD), "opus"),
    ];
    for (format, name) in formats {
        assert_eq!(format.unwrap().codec_string(), name);
    }
}

#[test]
fn an_unusable_format_is_refused_with_its_cause() {
    let refusals = [
        (Format::h264(&[], 640, 360), "H.264 format: its avcC cannot be read"),
        (Format::h264(&[1, 0x42, 0, 0x1f, 0xff, 0xe0, 0], 640, 360), "lacks an SPS"),
        (Format::vp9(&VPCC, 0, 0), "its size is 0x0"),
        (Format::av1(&AV1C, 70_000, 360), "its size is 70000x360"),
        (Format::aac(&[0x11]), "cut short"),
        (Format::aac(&[0xb9, 0x90]), "object type 23"),
        (Format::opus(6, &[]), "6 channels and no channel mapping"),
        (Format::opus(2, b"OpusTags"), "OpusHead cannot be read"),
    ];
    for (format, cause) in refusals {
        let message = format.unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn damaged_configurations_and_samples_never_panic() {
    type Parse = fn(&[u8]) -> Result<Format, Error>;
    let kinds: [(&[u8], Parse); 6] = [
        (&AVCC, |config| Format::h264(config, 65_535, 65_535)),
        (&HVCC, |config| Format::h265(config, 640, 360)),
        (&AV1C, |config| Format::av1(config, 640, 360)),
        (&VPCC, |config| Format::vp9(config, 640, 360)),
        (&[0x2b, 0x11, 0x88, 0, 0, 0], Format::aac),
        (SURROUND_HEAD, |head| Format::opus(2, head)),
    ];
    let mut rng = fastrand::Rng::with_seed(1);
    for (config, parse) in kinds {
        let mut written = 0;
        for _ in 0..2_000 {
            let mut config = config.to_vec();
            let index = rng.usize(..config.len());
            config[index] = rng.u8(..);
            config.resize(config.len() + rng.usize(..3) - 1, rng.u8(..));
            let Ok(format) = parse(&config) else { continue };
            let mut muxer = Muxer::new(Config::new()).unwrap();
            let track = muxer.add_track(format.with_quarter_turns(rng.u8(..)));
            let data = vec![0, 0, 0, rng.u8(..3), rng.u8(..)];
            _ = muxer.push(track, Sample::new(data, at(0.0)).with_keyframe(true));
            muxer.finish();
            written += usize::from(muxer.pop().is_some());
        }
        assert!(written > 50, "{written}");
    }
}

#[test]
fn parameter_sets_in_the_header_are_left_out_of_samples() {
    let mut muxer = Muxer::new(Config::new()).unwrap();
    let track = muxer.add_track(Format::h265(&HVCC, 640, 360).unwrap());
    let (vps, other_pps, slice) =
        ([0, 0, 0, 2, 0x40, 1], [0, 0, 0, 2, 0x44, 2], [0, 0, 0, 2, 0x26, 1]);
    let mut push =
        |data: Vec<u8>| muxer.push(track, Sample::new(data, at(0.0)).with_keyframe(true));
    let annex_b = vec![0, 0, 0, 1, 0x26, 1, 0xaf];
    assert!(matches!(push(annex_b), Err(Error::Sample(_))));
    assert!(matches!(push(vps.to_vec()), Err(Error::Sample(_))));
    push([vps, other_pps, slice].concat()).unwrap();
    muxer.finish();

    let (Some(Event::Header(header)), Some(Event::Chunk(chunk))) = (muxer.pop(), muxer.pop())
    else {
        panic!("not a header and a chunk");
    };
    assert_eq!(
        reader::samples(&reader::moov(&header), &chunk)[0].data,
        [other_pps, slice].concat()
    );
}
