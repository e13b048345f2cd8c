//! Containers and codecs.

use std::path::Path;

use tympan::{Codec, Packet, Rotation};
use tympan_integration::clips::input;
use tympan_integration::programs::avsync_check;

use super::capture::Capture;
use super::{H264, Scratch, clip, pictures, sound};

/// Asserts that the room gets every picture of a clip, in sync with unbroken audio.
async fn plays_faithfully(path: &Path, seconds: &str) -> Capture {
    eprintln!("{path:?}");
    let capture = Capture::once(path).await;
    assert_eq!(pictures(&capture.file).await, pictures(path).await);
    capture.tracks[1].assert_contiguous();
    avsync_check(&capture.file, &["--seconds", seconds]).await;
    capture
}

#[tokio::test]
async fn ordinary_files_pass_through_with_true_formats() {
    use Codec::{Aac, H264, H265, Opus, Vp8};
    for (name, video, profile, b_frames, audio) in [
        ("plain.mp4", H264, 66, false, (Aac, 48_000, 2)),
        ("b-frames-44k.mp4", H264, 100, true, (Aac, 44_100, 2)),
        ("long-gop.mp4", H264, 100, true, (Aac, 48_000, 2)),
        ("Démo clip #1.MOV", H264, 100, true, (Aac, 22_050, 1)),
        ("hevc.mp4", H265, 1, true, (Aac, 48_000, 2)),
        ("vp8.webm", Vp8, 0, false, (Opus, 48_000, 2)),
        ("frame-rate-drops.mp4", H264, 100, false, (Aac, 48_000, 2)),
        ("rotated.mp4", H264, 66, false, (Aac, 48_000, 2)),
    ] {
        let capture = plays_faithfully(&input(&format!("good/{name}")).await, "12").await;
        let (picture, sound) = (capture.tracks[0].format(), capture.tracks[1].format());
        assert_eq!((picture.codec, picture.width, picture.height), (video, 640, 360));
        assert_eq!((picture.profile, picture.b_frames), (Some(profile), b_frames));
        // FFmpeg shows a file that it has tagged with 90° turned anticlockwise.
        let turned =
            if name == "rotated.mp4" { Rotation::ThreeQuarters } else { Rotation::Upright };
        assert_eq!(picture.rotation, turned);
        assert_eq!((sound.codec, sound.clock_rate, sound.channels), audio);
    }
}

#[tokio::test]
async fn priming_and_late_audio_keep_their_places() {
    let plain = Capture::once(&input("good/plain.mp4").await).await;
    assert_eq!([0, 1].map(|track| plain.tracks[track].frames[0].time), [0, -1_024]);

    let late = Capture::once(&input("good/late-audio.mp4").await).await;
    let start = late.tracks[1].frames[0].room_time.as_secs_f64();
    assert!((0.67..0.7).contains(&start), "{start}");
    avsync_check(&late.file, &["--marks", "5", "--within", "5"]).await;
}

#[tokio::test]
async fn other_containers_play_as_mp4_does() {
    let scratch = Scratch::new();
    let h264 = clip("h264.mp4", &format!("{H264} -bf 3 -c:a aac")).await;
    let h265 = "-c:v libx265 -preset ultrafast -x265-params log-level=none:keyint=30 -c:a aac";
    let h265 = clip("h265.mp4", h265).await;
    for (original, options, name) in [
        (&h264, "", "no-decode-times.mkv"),
        (&h265, "", "open-groups.mkv"),
        (&h264, "", "annex-b-and-adts.ts"),
        (&h265, "", "h265.ts"),
        (&h264, "-output_ts_offset 95440", "clock-wraps.ts"),
        (&h264, "-output_ts_offset 3600", "starts-late.mkv"),
        (&h264, "-movflags frag_keyframe+delay_moov", "fragments.mp4"),
        (&h264, "-movflags negative_cts_offsets", "negative-offsets.mp4"),
        (&h264, "", "flash.flv"),
    ] {
        let file = scratch.convert(original, &format!("-i @ -c copy {options}"), name).await;
        let capture = plays_faithfully(&file, "6").await;
        let video = &capture.tracks[0];
        assert!(video.format().b_frames);
        assert!(video.frames[0].room_time.as_secs_f64() < 0.05);
        let mut steps =
            video.frames.windows(2).map(|pair| pair[1].decode_time - pair[0].decode_time);
        assert!(steps.all(|step| (2_900..3_100).contains(&step)), "uneven decode times");
    }
}

#[tokio::test]
async fn vp9_and_av1_pass_through() {
    for (name, options, codec) in [
        ("vp9.webm", "-c:v libvpx-vp9 -deadline realtime -cpu-used 8 -c:a libopus", Codec::Vp9),
        ("av1.mp4", "-c:v libaom-av1 -usage realtime -cpu-used 8 -g 60 -c:a libopus", Codec::Av1),
    ] {
        let capture = plays_faithfully(&clip(name, options).await, "6").await;
        let format = capture.tracks[0].format();
        assert_eq!((format.codec, format.width, format.b_frames), (codec, 160, false));
        assert!(!format.config.is_empty());
    }
}

#[tokio::test]
async fn streams_without_times_get_those_that_their_encoder_gave_them() {
    let scratch = Scratch::new();
    let (h264, h265) = (input("good/b-frames-44k.mp4").await, input("good/hevc.mp4").await);
    let open = clip("open.mp4", &format!("{H264} -bf 3 -x264-params open-gop=1 -an")).await;
    for (original, raw) in [
        (&h264, input("single/annex-b.h264").await),
        (&h265, scratch.convert(&h265, "-i @ -an -c copy", "annex-b.hevc").await),
        (&open, scratch.convert(&open, "-i @ -c copy", "open-groups.h264").await),
    ] {
        let (capture, expected) = (Capture::once(&raw).await, Capture::once(original).await);
        let times = |capture: &Capture| -> Vec<_> {
            capture.tracks[0].frames.iter().map(|frame| (frame.time, frame.decode_time)).collect()
        };
        assert_eq!(times(&capture), times(&expected), "{raw:?}");
        assert!(capture.tracks[0].format().b_frames);
        assert_eq!(pictures(&capture.file).await, pictures(original).await);
    }
}

#[tokio::test]
async fn joined_transport_streams_run_on_in_their_new_formats() {
    let scratch = Scratch::new();
    let first = clip("first.ts", &format!("{H264} -c:a aac")).await;
    let options = format!("-i @ {H264} -s 320x180 -bf 0 -profile:v baseline -c:a aac -ar 44100");
    let second = scratch.convert(&first, &options, "second.ts").await;
    let bytes = [&first, &second].map(|part| std::fs::read(part).unwrap()).concat();
    let capture = Capture::once(&scratch.write("joined.ts", bytes)).await;

    let (video, audio) = (&capture.tracks[0], &capture.tracks[1]);
    let sizes: Vec<_> = video.formats.iter().map(|format| (format.width, format.profile)).collect();
    assert_eq!(sizes, [(160, Some(100)), (320, Some(66))]);
    let rates: Vec<_> = audio.formats.iter().map(|format| format.clock_rate).collect();
    assert_eq!(rates, [48_000, 44_100]);
    assert!(video.steps().iter().all(|step| (3_000..12_000).contains(step)));
    let expected = [pictures(&first).await, pictures(&second).await].concat();
    assert_eq!(pictures(&capture.file).await, expected);
}

#[tokio::test]
async fn files_that_begin_in_the_middle_of_a_group_play_in_sync() {
    let scratch = Scratch::new();
    let edited = input("good/b-frames-44k.mp4").await;
    let edited = scratch.convert(&edited, "-ss 2.5 -i @ -c copy", "edited.mp4").await;
    avsync_check(&Capture::once(&edited).await.file, &["--marks", "5"]).await;

    let whole = scratch.convert(&input("good/hevc.mp4").await, "-i @ -c copy", "whole.ts").await;
    let whole = std::fs::read(whole).unwrap();
    let tail = Capture::once(&scratch.write("tail.ts", &whole[whole.len() / 4..])).await;
    assert!(tail.tracks[0].frames[0].keyframe);
    avsync_check(&tail.file, &["--marks", "3"]).await;
}

#[tokio::test]
async fn other_audio_is_decoded_in_sync() {
    for (name, audio, rate, channels) in [
        ("mp3.mp4", "libmp3lame -ar 44100", 44_100, 2),
        ("vorbis.mkv", "libvorbis", 48_000, 2),
        ("flac.mkv", "flac -ac 1 -ar 96000", 96_000, 1),
        ("ac3.ts", "ac3 -ac 6", 48_000, 2),
        ("surround-opus.mkv", "libopus -ac 6", 48_000, 2),
        ("latm.ts", "aac -mpegts_flags latm", 48_000, 2),
    ] {
        let capture =
            plays_faithfully(&clip(name, &format!("{H264} -c:a {audio}")).await, "6").await;
        let format = capture.tracks[1].format();
        assert_eq!(
            (format.codec, format.clock_rate, format.channels),
            (Codec::Pcm, rate, channels)
        );
    }
}

#[tokio::test]
async fn audio_files_sound_as_they_do_in_ffmpeg() {
    let scratch = Scratch::new();
    let wav = input("single/pcm.wav").await;
    let mut files = vec![
        (input("single/opus-60ms.ogg").await, Codec::Opus),
        (input("single/adts.aac").await, Codec::Aac),
        (wav.clone(), Codec::Pcm),
    ];
    let cover =
        "-f lavfi -i color=s=64x64:d=0.04 -map 0 -map 1 -c:v png -disposition:v attached_pic";
    for (options, name, codec) in [
        ("-c:a pcm_u8 -ac 1 -ar 8000", "u8.wav", Codec::Pcm),
        ("-c:a pcm_s24le -ar 96000", "s24.wav", Codec::Pcm),
        ("-ac 4", "four-channels.wav", Codec::Pcm),
        ("-ac 16", "sixteen-channels.wav", Codec::Pcm),
        ("-c:a pcm_f64le", "f64.wav", Codec::Pcm),
        ("-c:a pcm_mulaw -ar 11025", "mulaw.wav", Codec::Pcm),
        ("-c:a adpcm_ms", "adpcm.wav", Codec::Pcm),
        ("", "a.aiff", Codec::Pcm),
        ("", "a.au", Codec::Pcm),
        ("", "a.caf", Codec::Pcm),
        ("", "a.w64", Codec::Pcm),
        ("-c:a ac3_fixed", "a.ac3", Codec::Pcm),
        ("-c:a libvorbis", "vorbis.ogg", Codec::Pcm),
        (cover, "cover.mp3", Codec::Pcm),
        (cover, "cover.flac", Codec::Pcm),
        (&format!("{cover} -c:a flac"), "cover.mkv", Codec::Pcm),
        (cover, "cover.m4a", Codec::Aac),
    ] {
        files.push((scratch.convert(&wav, &format!("-i @ {options}"), name).await, codec));
    }
    for (file, codec) in files {
        let capture = Capture::once(&file).await;
        let [track] = &capture.tracks[..] else { panic!("{file:?} should have one track") };
        assert_eq!(track.format().codec, codec, "{file:?}");
        track.assert_contiguous();
        // Coded audio keeps its priming and padding, which only the file can have cut off.
        let expected = sound(&file, &format!("-vn -ac {}", track.format().channels)).await;
        let heard = sound(&capture.file, "").await;
        let priming = if codec == Codec::Aac { -2 * track.frames[0].time } else { 0 };
        let heard = &heard[priming as usize..];
        assert!(heard.starts_with(&expected), "{file:?}");
        assert!(codec != Codec::Pcm || heard.len() == expected.len(), "{file:?}");
    }
}

#[tokio::test]
async fn opus_packets_too_large_for_a_track_are_split() {
    let scratch = Scratch::new();
    let noise = "-f lavfi -i anoisesrc=d=2:seed=1 -ac 2 -c:a libopus -b:a 500k -frame_duration 120";
    let file = scratch.convert(Path::new(""), noise, "large.opus").await;
    assert!(file.metadata().unwrap().len() as usize > 2 * 17 * Packet::MAX_PAYLOAD);

    let capture = Capture::once(&file).await;
    assert_eq!(capture.tracks[0].format().codec, Codec::Opus);
    capture.tracks[0].assert_contiguous();
    assert!(sound(&capture.file, "").await.starts_with(&sound(&file, "").await));
}
