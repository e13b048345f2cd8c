//! Sample types, and the arithmetic of raw audio.

use std::time::Duration;

use tympan_media::Rounding::{Down, Nearest, Up};
use tympan_media::{AudioFormat, Endianness, RawAudioError, SampleKind, SampleType};

use crate::audio::ffmpeg;

#[test]
fn every_type_is_read_and_written_as_ffmpeg_does() {
    let levels = [-1.0, -0.5, -0.007_812_5, 0.0, 0.257_812_5, 0.992_187_5];
    let floats: Vec<_> = levels.iter().flat_map(|level: &f32| level.to_le_bytes()).collect();
    assert_eq!(SampleType::ALL.len(), 18);
    for &sample_type in SampleType::ALL {
        let theirs = ffmpeg(&format!("-f f32le -i IN -f {sample_type}"), &floats);
        assert_eq!(sample_type.encode(&levels), theirs, "{sample_type}");
        assert_eq!(sample_type.decode(&theirs).unwrap(), levels, "{sample_type}");
        assert_eq!(sample_type.to_string().parse(), Ok(sample_type));
    }
}

#[test]
fn a_type_tells_what_it_is() {
    use Endianness::{Big, Little};
    use SampleKind::{Float, Signed, Unsigned};

    for (name, facts, values) in [
        ("u8", (Unsigned, false, None, 1), [0.0, 128.0, 255.0]),
        ("s16le", (Signed, true, Some(Little), 2), [-32_768.0, 0.0, 32_767.0]),
        ("s24be", (Signed, true, Some(Big), 3), [-8_388_608.0, 0.0, 8_388_607.0]),
        ("u32be", (Unsigned, false, Some(Big), 4), [0.0, 2_147_483_648.0, 4_294_967_295.0]),
        ("f64le", (Float, true, Some(Little), 8), [-1.0, 0.0, 1.0]),
    ] {
        let it: SampleType = name.parse().unwrap();
        assert_eq!((it.kind(), it.is_signed(), it.endianness(), it.size()), facts);
        assert_eq!([it.min(), it.silence(), it.max()], values);
    }
    assert_eq!("s12le".parse::<SampleType>(), Err(RawAudioError::UnknownType("s12le".into())));
}

#[test]
fn a_value_beyond_the_range_is_clipped_or_reported() {
    for &it in SampleType::ALL {
        for (limit, beyond) in [(it.min(), it.min() - 1.0), (it.max(), it.max() + 1.0)] {
            assert_eq!(it.value(&it.checked_sample(limit).unwrap()), Ok(limit));
            assert_eq!(it.value(&it.sample(beyond)), Ok(limit));
            assert!(matches!(
                it.checked_sample(beyond),
                Err(RawAudioError::Overflow { value, sample_type, .. }) if (value, sample_type) == (beyond, it)
            ));
        }
        assert_eq!(it.value(&it.sample(f64::NAN)), Ok(it.silence()));
        assert!(it.checked_sample(f64::NAN).is_err() && it.value(&[0; 5]).is_err());
    }
    assert_eq!(SampleType::S24LE.sample(-2.0), [0xfe, 0xff, 0xff]);
    assert!(matches!(
        SampleType::S16LE.decode(&[0; 3]),
        Err(RawAudioError::Length { length: 3, unit: 2, .. })
    ));
}

#[test]
fn bytes_frames_and_time_convert_with_the_chosen_rounding() {
    let format = AudioFormat::new(SampleType::S24LE, 44_100, 2).unwrap();
    let (time, ways) = (Duration::from_millis(1), [Down, Nearest, Up]);
    assert_eq!((format.frame_size(), format.frames_to_bytes(7)), (6, 42));
    assert_eq!(ways.map(|way| format.bytes_to_frames(15, way)), [2, 3, 3]);
    assert_eq!(ways.map(|way| format.time_to_frames(time, way)), [44, 44, 45]);
    assert_eq!(ways.map(|way| format.time_to_bytes(time, way)), [264, 264, 270]);
    assert_eq!(ways.map(|way| format.frames_to_time(1, way).as_nanos()), [22_675, 22_676, 22_676]);
    assert_eq!(format.bytes_to_time(6 * 44_100 + 5, Down), Duration::from_secs(1));
    assert_eq!(format.time_to_bytes(Duration::MAX, Up), u64::MAX);
    assert_eq!(AudioFormat::new(SampleType::U8, 0, 1), Err(RawAudioError::Empty));
    assert_eq!(AudioFormat::new(SampleType::U8, 8_000, 0), Err(RawAudioError::Empty));
}

#[test]
fn silence_is_the_midpoint_of_unsigned_types() {
    let silence = |sample_type| {
        AudioFormat::new(sample_type, 48_000, 2).unwrap().silence(Duration::from_micros(100), Up)
    };
    assert_eq!(silence(SampleType::S16LE), [0; 20]);
    assert_eq!(silence(SampleType::U8), [128; 10]);
    assert_eq!(silence(SampleType::U16LE), [0, 128].repeat(10));
    assert_eq!(silence(SampleType::U24BE), [128, 0, 0].repeat(10));
}
