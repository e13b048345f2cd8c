//! Every input format comes out at its pitch, length, level and time.

use tympan_engine::{Codec, Format};
use tympan_media::{AacConverter, AacEncoder, Error, FdkAacEncoder, FfmpegAacEncoder};

use crate::audio::{assert_close, ffmpeg};
use crate::rig::{CLICKS, Rig, Source, TONE, at};

/// Decoder priming before the audio, and padding after it, are each at most a frame.
const FRAME: f64 = 1_024.0 / 48_000.0 + 1e-4;

#[test]
fn pcm_of_any_rate_keeps_its_pitch_and_length_up_to_its_last_sample() {
    for rate in [8_000, 11_025, 44_100, 48_000, 192_000] {
        let sound =
            Rig::new().play(&Source::pcm(TONE, rate, 1.01).retimed(|time| time - 5.0)).hear();
        assert_close(&[sound.pitch(-4.9..-4.1)], &[440.0], 0.1);
        assert_close(&[sound.start, sound.end()], &[-5.0, -3.99], FRAME);
        assert_close(&sound.peaks(-3.993..-3.9905).map(f64::from), &[0.5; 2], 0.05);
        assert!(sound.roughness(-4.95..-4.05, 440.0) < 0.005);
    }
}

#[test]
fn clicks_are_heard_at_their_room_time() {
    let sources = [
        Source::opus(CLICKS, 2.0),
        Source::pcm(CLICKS, 8_000, 2.0),
        Source::pcm(CLICKS, 96_000, 2.0),
    ];
    for source in sources.map(|source| source.retimed(|time| time + 100.0)) {
        for (rate, channels) in [(48_000, 2), (44_100, 1)] {
            let sound = Rig::with(rate, channels).play(&source).hear();
            assert_close(&sound.clicks(), &[100.5, 101.5], 0.0003);
        }
    }
}

#[test]
fn an_opus_pre_skip_is_left_out() {
    let sound = Rig::new().play(&Source::opus(TONE, 1.0)).hear();
    assert_close(&[sound.start], &[-1_024.0 / 48_000.0], 1e-6);
    assert_close(&[sound.pitch(0.1..0.9)], &[440.0], 0.1);
}

#[test]
fn opus_without_a_head_may_be_mono_or_stereo() {
    for (signal, levels) in [(TONE.to_owned(), [0.5, 0.5]), (format!("0|{TONE}"), [0.0, 0.5])] {
        let mut source = Source::opus(&signal, 0.5);
        source.format = Format::audio(Codec::Opus, 48_000, 2);
        assert_close(
            &Rig::new().play(&source).hear().peaks(0.1..0.4).map(f64::from),
            &levels,
            0.05,
        );
    }
}

#[test]
fn surround_channels_go_to_their_sides() {
    let levels = [[0.21, 0.0], [0.0, 0.21], [0.15, 0.15], [0.0, 0.0], [0.15, 0.0], [0.0, 0.15]];
    let turns = (0..6).map(|channel| format!("{TONE}*eq(floor(t*4),{channel})"));
    let signal = turns.collect::<Vec<_>>().join("|");
    for source in [Source::pcm(&signal, 48_000, 1.5), Source::opus(&signal, 1.5)] {
        let sound = Rig::new().play(&source).hear();
        for (channel, levels) in (0..).zip(levels) {
            let start = f64::from(channel) / 4.0;
            assert_close(&sound.peaks(start + 0.08..start + 0.17).map(f64::from), &levels, 0.03);
        }
    }
}

#[test]
fn the_format_can_change_in_mid_stream_without_a_click() {
    let sound = Rig::new()
        .play(&Source::pcm("0.5*cos(2*PI*440*t)", 16_000, 1.0))
        .play(&Source::pcm(&format!("{TONE}|{TONE}"), 44_100, 1.0).retimed(|time| time + 1.0))
        .play(&Source::opus(TONE, 1.0).retimed(|time| time + 2.0))
        .play(&Source::opus(CLICKS, 1.0).retimed(|time| time + 3.2))
        .hear();
    for second in [0.0, 1.0, 2.0] {
        assert_close(&[sound.pitch(second + 0.1..second + 0.9)], &[440.0], 0.2);
    }
    assert!(sound.roughness(0.1..3.6, 440.0) < 0.05);
    assert_close(&sound.clicks()[sound.clicks().len() - 1..], &[3.7], 0.0003);
}

#[test]
fn what_cannot_be_converted_is_refused_and_the_stream_goes_on() {
    let source = Source::opus(CLICKS, 1.0);
    let mut rig = Rig::new();
    assert!(matches!(rig.converter.push(&[1, 2], at(0.0)), Err(Error::Frame(_))));
    rig.converter.set_format(&source.format).unwrap();
    for format in [
        Format::audio(Codec::Aac, 48_000, 2),
        Format::audio(Codec::Pcm, 0, 1),
        Format::audio(Codec::Pcm, u32::MAX, 1),
        Format::audio(Codec::Pcm, 8_000, 0),
        Format::audio(Codec::Opus, 48_000, 2).with_config(&b"OpusHead"[..]),
    ] {
        assert!(matches!(rig.converter.set_format(&format), Err(Error::Unsupported(_))));
    }
    for (index, (time, data)) in source.frames.iter().enumerate() {
        match index {
            5 => assert!(matches!(rig.converter.push(&[3], at(*time)), Err(Error::Frame(_)))),
            7 => {
                assert!(matches!(rig.converter.push(&[0xfe, 200], at(*time)), Err(Error::Frame(_))))
            }
            9 => rig.converter.push(&[], at(*time)).unwrap(),
            _ => rig.converter.push(data, at(*time)).unwrap(),
        }
    }
    assert_close(&rig.hear().clicks(), &[0.5], 0.0003);

    assert!(FdkAacEncoder::new(48_000, 2, 128_000).unwrap().encode(&[0.0; 1_024]).is_err());
    assert!(FdkAacEncoder::new(48_000, 6, 128_000).is_err());
    assert!(FdkAacEncoder::new(50_000, 2, 128_000).unwrap_err().to_string().contains("50000 Hz"));
}

#[test]
fn ffmpeg_can_stand_in_for_fdk_aac() {
    let encoder = FfmpegAacEncoder::new(48_000, 2, 128_000).unwrap();
    let rig = Rig { converter: AacConverter::new(encoder).unwrap() };
    let heard = rig.play(&Source::opus(CLICKS, 2.0)).hear();
    assert_close(&heard.clicks(), &[0.5, 1.5], 0.000_5);
    assert_close(&[heard.end()], &[2.0], 0.05);
}

#[test]
fn he_aac_that_does_not_announce_itself_keeps_its_high_band() {
    use fdk_aac::enc::{AudioObjectType, BitRate, ChannelMode, Encoder, EncoderParams, Transport};

    let encoder = Encoder::new(EncoderParams {
        bit_rate: BitRate::Cbr(32_000),
        sample_rate: 48_000,
        transport: Transport::Raw,
        channels: ChannelMode::Mono,
        audio_object_type: AudioObjectType::Mpeg4HeAac,
    })
    .unwrap();
    let tone = ffmpeg("-f lavfi -i aevalsrc=0.5*sin(2*PI*13000*t):s=48000:d=2 -f s16le", &[]);
    let tone: Vec<_> = tone.as_chunks().0.iter().map(|&bytes| i16::from_le_bytes(bytes)).collect();
    let frames = tone.chunks_exact(2_048).enumerate().map(|(index, samples)| {
        let mut frame = vec![0; 2_048];
        let size = encoder.encode(samples, &mut frame).unwrap().output_size;
        (index as f64 * 2_048.0 / 48_000.0, frame[..size].to_vec())
    });
    // Plain AAC in mono at 24 kHz, as an ADTS header has it.
    let format = Format::audio(Codec::Aac, 24_000, 1).with_config(vec![0x13, 0x08]);
    let heard = Rig::new().play(&Source { format, frames: frames.collect() }).hear();
    // Band replication puts a tone in the middle of its band.
    assert_close(&[heard.pitch(0.5..1.5)], &[13_000.0], 800.0);
    assert_close(&[heard.end()], &[1.96], 0.05);
}
