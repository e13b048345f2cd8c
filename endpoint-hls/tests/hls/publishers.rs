//! Whatever a publisher does, the playlist stays legal and audio stays with picture.

use std::path::Path;
use std::time::Duration;

use tokio::time::{Instant, pause, resume, sleep};
use tympan_endpoint_hls::Hls;
use tympan_engine::Codec;
use tympan_engine::Kind::{Audio, Video};
use tympan_testkit::programs::{avsync_check, ffmpeg, hlswatch, program};
use tympan_testkit::{App, real_time, run, secs};

use super::player::{Recording, decode, play};
use super::sender::Sender;
use super::site::Site;

/// 30 frames a second; from second 4, about four; from second 8 to 13, none.
const SLOWING: &str = "-vf select='lt(t,4)+gte(t,13)+lt(t,8)*(not(mod(n,10))+not(mod(n+1,30)))' \
    -fps_mode vfr -force_key_frames expr:eq(mod(t,1),0)";

/// What a player gets who waits for `sender` and stays to its end.
async fn watch(sender: Sender) -> Recording {
    pause();
    let site = Site::new().await;
    site.room.add_endpoint("hls", Hls::new().linger(Duration::ZERO)).unwrap();
    site.room.add_endpoint("sender", sender).unwrap();
    let recording = play(&site, Site::INDEX).await;
    resume();
    recording
}

async fn assert_in_sync(file: &Path, marks: u32) {
    avsync_check(file, &["--marks", &marks.to_string()]).await;
}

async fn assert_whole(recording: &Recording, seconds: u32) {
    let (file, marks) = (recording.file(), (seconds / 2).to_string());
    avsync_check(&file, &["--marks", &marks, "--seconds", &seconds.to_string()]).await;
    assert_eq!(decode(file).await.pictures.len() as u32, 30 * seconds);
}

#[tokio::test]
async fn a_clean_stream_arrives_whole_and_a_part_at_a_time() {
    let recording = watch(Sender::clip(12, "").await).await;
    assert_whole(&recording, 12).await;
    assert!(recording.longest_wait < 0.2, "{}", recording.longest_wait);
}

#[tokio::test]
async fn sync_is_back_after_loss_and_late_packets() {
    let mut random = fastrand::Rng::with_seed(1);
    let sender = Sender::clip(24, "").await.over(move |packet| match random.u8(..100) {
        _ if !(4.0..14.0).contains(&packet.at) => Some(0.0),
        0..5 => None,
        5..15 => Some(random.f64() * 0.4),
        _ => Some(0.0),
    });
    let recording = watch(sender).await;
    let all = decode(recording.file()).await;
    assert!(all.longest_hole < 1e-3 && (all.sound - 24.0).abs() < 0.3, "{all:?}");
    assert_in_sync(&recording.file_of(&recording.segments[recording.segments.len() - 4..]), 3)
        .await;
}

async fn assert_sound_in_every_segment(recording: &Recording) {
    assert_in_sync(&recording.file(), 3).await;
    assert!(decode(recording.file()).await.longest_hole < 1e-3);
    for segment in recording.segments.chunks(1) {
        let sound = decode(recording.file_of(segment)).await.sound;
        assert!((sound - segment[0].seconds).abs() < 0.05, "{sound} s in {segment:?}");
    }
}

#[tokio::test]
async fn audio_is_unbroken_through_discontinuous_transmission() {
    let sender = Sender::clip(12, "").await.withholding(|packet| {
        let speaking = (0.9..1.3).contains(&(packet.at % 2.0));
        packet.kind == Audio && !speaking && packet.at.rem_euclid(0.4) >= 0.02
    });
    assert_sound_in_every_segment(&watch(sender).await).await;
}

#[tokio::test]
async fn audio_is_unbroken_when_every_twentieth_packet_is_lost() {
    let mut count = 0;
    let sender = Sender::clip(12, "").await.over(move |packet| {
        count += u32::from(packet.kind == Audio);
        (packet.kind == Video || count % 20 != 0).then_some(0.0)
    });
    assert_sound_in_every_segment(&watch(sender).await).await;
}

#[tokio::test]
async fn audio_is_unbroken_through_a_long_mute() {
    for codec in ["", "-c:a aac -ar 44100"] {
        let recording = watch(Sender::clip(12, codec).await.muting(Audio, 3.4..6.6)).await;
        assert_sound_in_every_segment(&recording).await;
        assert!(recording.longest_wait < 0.3, "{}", recording.longest_wait);
    }
}

#[tokio::test]
async fn a_new_size_brings_a_new_header_and_a_discontinuity() {
    let larger = Sender::clip(12, "-s 320x192").await;
    let recording = watch(Sender::clip(12, "").await.changing_video(6.0, larger)).await;
    let files = recording.files();
    assert_eq!(files.len(), 2);
    for (file, width) in files.iter().zip([160, 320]) {
        let decoded = decode(file).await;
        assert_eq!((decoded.widths, decoded.pictures.len()), (vec![width], 180));
        assert_in_sync(file, 3).await;
    }
}

#[tokio::test]
async fn a_few_quick_changes_of_size_lose_nothing_and_a_flood_is_bounded() {
    let clips = [Sender::clip(6, "-g 2").await, Sender::clip(6, "-g 2 -s 320x192").await];
    for changes in [4, 40] {
        let sender = (1..=changes).fold(clips[0].copy(), |sender, change| {
            sender.changing_video(2.0 + change as f64 / 15.0, clips[change % 2].copy())
        });
        let recording = watch(sender).await;
        let files = recording.files();
        let mut pictures = Vec::new();
        for file in &files {
            pictures.push(decode(file).await.pictures.len());
        }
        match changes {
            4 => assert_eq!(pictures, [62, 2, 2, 2, 112]),
            _ => assert!(files.len() <= 18 && pictures[files.len() - 1] >= 30, "{pictures:?}"),
        }
    }
}

#[tokio::test]
async fn rare_keyframes_leave_the_playlist_live_and_bounded() {
    let recording = watch(Sender::clip(60, "-g 250").await).await;
    assert_whole(&recording, 60).await;
    assert!(recording.longest_wait < 0.2, "{}", recording.longest_wait);
    assert!(recording.most_listed <= 8 && recording.segments.len() == 8);
    assert!(recording.segments.iter().all(|segment| segment.parts[0].independent));
}

#[tokio::test]
async fn a_late_player_starts_with_the_next_keyframe_if_requests_are_ignored() {
    // That keyframe is at 16.7 s, and players stay three parts behind.
    for (joins, patience) in [(10.5, 7.2), (15.5, 2.2)] {
        let sender = Sender::clip(60, "-g 250").await;
        pause();
        let site = Site::new().await;
        site.room.add_endpoint("sender", sender).unwrap();
        sleep(secs(joins)).await;

        let asked = Instant::now();
        let listing = site.listing(&site.first_variant(Site::INDEX).await).await;
        assert!(asked.elapsed() < secs(patience), "{:?}", asked.elapsed());
        assert!(listing.segments[0].parts[0].independent && listing.seconds() > 5.0);
        assert!(listing.open.parts[0].independent && listing.open.parts.len() < 6);
        resume();
    }
}

#[tokio::test]
async fn sound_goes_on_when_video_slows_and_stops() {
    let recording = watch(Sender::clip(16, SLOWING).await).await;
    assert!(recording.longest_wait < 0.3, "{}", recording.longest_wait);
    let decoded = decode(recording.file()).await;
    assert!(decoded.longest_hole < 1e-3 && (decoded.sound - 16.0).abs() < 0.2, "{decoded:?}");
    assert!(decoded.pictures.windows(2).all(|pair| pair[1] - pair[0] < 2.6), "{decoded:?}");
    assert_in_sync(&recording.file_of(&recording.segments[recording.segments.len() - 2..]), 1)
        .await;
}

#[tokio::test]
async fn b_frames_without_decode_times_keep_their_order() {
    let recording = watch(Sender::clip(12, "-bf 3 -g 60").await).await;
    let mut probe = program("ffprobe");
    probe.args(["-v", "error", "-select_streams", "v", "-of", "csv=p=0"]);
    let probe = probe.args(["-show_entries", "packet=pts,dts"]).arg(recording.file());
    let packets = run(probe).await.succeeded();
    let times = packets.lines().filter_map(|line| line.trim_end_matches(',').split_once(','));
    let times: Vec<(i64, i64)> =
        times.map(|(shown, decoded)| (shown.parse().unwrap(), decoded.parse().unwrap())).collect();
    assert!(times.iter().all(|(shown, decoded)| decoded <= shown));
    assert!(times.windows(2).all(|pair| pair[0].1 < pair[1].1));
    assert!(times.windows(2).any(|pair| pair[0].0 > pair[1].0), "there are no B-frames");
    assert_whole(&recording, 12).await;
}

#[tokio::test]
async fn a_timestamp_wrap_does_not_show() {
    assert_whole(&watch(Sender::clip(12, "").await.wrapping_after(5)).await, 12).await;
}

#[tokio::test]
async fn a_keyframe_a_little_early_still_ends_its_segment() {
    let lengths = watch(Sender::clip(12, "-g 59").await).await.lengths();
    let middle = &lengths[2..lengths.len() - 1];
    assert!(middle.len() >= 4 && middle.iter().all(|s| (s - 1.967).abs() < 0.01), "{lengths:?}");
}

#[tokio::test]
async fn late_or_absent_audio_joins_the_same_playlist() {
    for begins in [5.5, 99.0] {
        let sender = Sender::clip(12, "").await.withholding(|p| p.kind == Audio && p.at < begins);
        let recording = watch(sender).await;
        let decoded = decode(recording.file()).await;
        assert!(decoded.pictures.len() == 360 && decoded.sound > 11.9, "{decoded:?}");
        if begins < 12.0 {
            assert_in_sync(&recording.file(), 3).await;
        }
    }
}

#[tokio::test]
async fn late_or_absent_video_is_black_until_it_joins() {
    for (begins, widths) in [(6.0, &[320, 160][..]), (99.0, &[320])] {
        let sender = Sender::clip(12, "").await.withholding(|p| p.kind == Video && p.at < begins);
        let (files_of, mut sound) = (watch(sender).await, 0.0);
        let files = files_of.files();
        assert_eq!(files.len(), widths.len());
        for (file, width) in files.iter().zip(widths) {
            let decoded = decode(file).await;
            assert_eq!(decoded.widths, [*width]);
            sound += decoded.sound;
        }
        assert!((sound - 12.0).abs() < 0.2, "{sound}");
        if let [_, joined] = &files[..] {
            assert_in_sync(joined, 3).await;
        }
    }
}

#[tokio::test]
async fn the_black_picture_is_in_the_codec_that_was_announced() {
    let codecs =
        [(Codec::H264, "avc1"), (Codec::H265, "hvc1"), (Codec::Vp9, "vp09"), (Codec::Av1, "av01")];
    for (codec, name) in codecs {
        let sender = Sender::clip(12, "").await.withholding(|p| p.kind == Video || p.at > 4.0);
        let recording = watch(sender.offering(codec)).await;
        let (file, mut decoder) = (recording.file(), ffmpeg());
        decoder.arg("-i").arg(&file).args([
            "-vf",
            "scale=1:1",
            "-pix_fmt",
            "gray",
            "-f",
            "rawvideo",
            "-",
        ]);
        let pixels = run(&mut decoder).await.succeeded();
        assert!(pixels.len() >= 7 && pixels.bytes().all(|level| level < 20), "{codec}: {pixels:?}");
        assert!(std::fs::read(file).unwrap().windows(4).any(|bytes| bytes == name.as_bytes()));
    }
}

#[tokio::test]
async fn a_muted_camera_is_black_and_not_frozen() {
    let recording = watch(Sender::clip(12, "").await.muting(Video, 2.5..6.0)).await;
    let files = recording.files();
    assert_eq!(recording.widths().await, [160, 320, 160]);
    assert_in_sync(&files[2], 3).await;
}

#[tokio::test]
async fn one_playlist_goes_on_when_the_publisher_leaves_and_returns() {
    // Its keyframes are dark, so that the frozen picture is no flash.
    let (first, second) =
        (Sender::clip(12, "-g 60").await, Sender::clip(12, "-g 60").await.with_ssrc(9));
    pause();
    let site = Site::new().await;
    let publish = async {
        site.room.add_endpoint("first", first).unwrap().ended().await;
        sleep(secs(4.0)).await;
        site.room.add_endpoint("second", second).unwrap();
    };
    let ((), recording) = tokio::join!(publish, play(&site, Site::INDEX));
    resume();
    assert!(recording.longest_wait < 0.4, "{}", recording.longest_wait);
    assert!((recording.seconds() - 48.0).abs() < 0.5, "both, the wait between, and the linger");
    assert_in_sync(&recording.file(), 12).await;
}

#[tokio::test]
async fn a_stalled_network_loses_no_sound() {
    let stall =
        |at: f64| if (4.7..5.4).contains(&at) { 5.4 - at + (at - 4.7) / 100.0 } else { 0.0 };
    let sender = Sender::clip(12, "").await.over(move |packet| Some(stall(packet.at)));
    assert_whole(&watch(sender).await, 12).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rough_stream_passes_the_playlist_checker_over_real_http() {
    let larger = Sender::clip(16, &format!("{SLOWING} -s 320x192")).await;
    let sender =
        Sender::clip(16, SLOWING).await.changing_video(3.0, larger).muting(Audio, 5.0..7.0);
    let _turn = real_time();
    let site = Site::new().await;
    let app = App::serve(site.router).await;
    site.room.add_endpoint("sender", sender).unwrap();
    hlswatch(&app.url("/live/r/hls/index.m3u8"), &["--low-latency", "--seconds", "14"]).await;
}
