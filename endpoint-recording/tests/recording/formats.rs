//! Codecs, changes of format, layers, and files that are cut short.

use std::fs;
use std::path::Path;

use tokio::time::sleep;
use tympan_endpoint_recording::report::State;
use tympan_endpoint_recording::{Notice, Recording};
use tympan_engine::testing::{Synthetic, join, pause_clock};
use tympan_engine::{Codec, Engine, Format, Packet, Pause, Rotation, Selection, TrackSpec};
use tympan_rtp::{Frame, FrameWriter, Ingest, Received, SenderClock};
use tympan_testkit::programs::{program, shared_data};
use tympan_testkit::recording::{
    Decoded, H264, Studio, Take, VP8, assert_near, assert_plays, clip, clips,
};
use tympan_testkit::{run, secs};

#[tokio::test]
async fn every_codec_is_stored_as_it_came_and_in_sync() {
    for (clip, names) in clips().await {
        let take = Take::of_file(&clip).await;
        let files: Vec<_> = take.report().files().collect();
        assert_eq!([&files[0].name, &files[1].name], names);
        let pictures = Decoded::cleanly(take.path(files[0]), "v").await.hashes;
        assert_eq!(pictures, Decoded::cleanly(&clip, "v").await.hashes, "{clip:?}");
        assert_eq!(take.frames(files[0]).unwrap().map(Result::unwrap).count(), 180);
        take.assert_in_sync("camera", 0, &["--seconds", "6"]).await;
    }
}

/// FFmpeg refuses any MP4 that ends within some of a fragment's tables, until that is cut off.
fn is_torn_moof(tail: &[u8]) -> bool {
    let has = |name: &[u8]| tail.windows(4).any(|it| it == name);
    has(b"moof") && has(b"tfhd") && !has(b"mdat")
}

#[tokio::test]
async fn a_file_that_is_cut_anywhere_plays_up_to_the_cut() {
    let mut random = fastrand::Rng::with_seed(1);
    for (clip, _) in &clips().await[..3] {
        let take = Take::of_file(clip).await;
        let report = take.folder().join("report.json");
        fs::write(&report, fs::read_to_string(&report).unwrap().replace("finished", "recording"))
            .unwrap();
        for file in take.report().files() {
            let (path, whole) = (take.path(file), fs::read(take.path(file)).unwrap());
            let frames: Vec<_> = take.frames(file).unwrap().map(Result::unwrap).collect();
            let hashes = Decoded::cleanly(&path, "0").await.hashes;
            // Every byte of some stretch, which crosses a fragment's head, and then others.
            let head = [&b"moof"[..], &[0x1f, 0x43, 0xb6, 0x75]];
            let head = whole.windows(4).rposition(|it| head.contains(&it)).unwrap_or(50_000);
            let mut cuts: Vec<_> = (head - 8..head + 120).chain([0, 1, 43]).collect();
            cuts.extend((0..3).map(|_| random.usize(whole.len() / 4..whole.len())));

            for (index, &cut) in cuts.iter().rev().enumerate() {
                fs::write(&path, &whole[..cut.min(whole.len())]).unwrap();
                let crashed = Recording::open(take.folder()).await.unwrap();
                assert_eq!(crashed.report().state, State::Crashed);
                let Some(left) = crashed.report().files().find(|it| it.name == file.name) else {
                    assert!(cut < 44, "nothing is left of {cut} bytes of {}", file.name);
                    continue;
                };
                // The bytes that are torn off hold less than a second of frames.
                let later = frames
                    .iter()
                    .filter(|it| it.room_time < left.offset + left.duration + secs(1.0));
                let needed = later.map(|frame| frame.data.len() as u64).sum::<u64>();
                let kept = crashed.frames(left).unwrap().map(|it| it.unwrap().data.len() as u64);
                let at_the_end = left.duration + secs(1.0) > file.duration;
                assert!(at_the_end || cut as u64 - left.bytes < needed - kept.sum::<u64>() + 1_000);
                assert!(left.bytes <= cut as u64);
                if index < 3 || index == 100 || index == 30 {
                    let (kept, torn) = whole[..cut.min(whole.len())].split_at(left.bytes as usize);
                    if is_torn_moof(torn) {
                        fs::write(&path, kept).unwrap();
                    }
                    let decoded = Decoded::of(&path, "0").await;
                    assert!(decoded.end + secs(0.1) >= left.duration, "{} at {cut}", file.name);
                    let sound = decoded.hashes.len().saturating_sub(4);
                    assert_eq!(decoded.hashes[..sound], hashes[..sound], "{} at {cut}", file.name);
                }
            }
            fs::write(&path, whole).unwrap();
        }
    }
}

/// The format and the frames of a clip's video.
async fn video_of(clip: &Path) -> (Format, Vec<Frame>) {
    let take = Take::of_file(clip).await;
    let file = &take.track("camera", "video").files[0];
    (file.format().unwrap(), take.frames(file).unwrap().map(Result::unwrap).collect())
}

#[tokio::test]
async fn only_a_format_that_the_file_cannot_hold_starts_another() {
    let h264 = format!("{H264} -bf 0 -profile:v high");
    let clips = [
        (clip("first.mp4", &h264).await, Rotation::Upright),
        (clip("other-sets.mp4", &format!("{h264} -crf 30 -coder 0")).await, Rotation::Upright),
        (clip("first.mp4", &h264).await, Rotation::Upright),
        (clip("smaller.mp4", &format!("{h264} -s 80x48")).await, Rotation::Upright),
        (clip("smaller.mp4", &format!("{h264} -s 80x48")).await, Rotation::Quarter),
        (clip("vp8.webm", &format!("{VP8} -an")).await, Rotation::Upright),
    ];
    let studio = Studio::of(Engine::offline(), Selection::everything());
    let sender = join(&studio.engine, "camera").await;
    studio.engine.start();
    let mut writer =
        FrameWriter::new(sender.publish(TrackSpec::new(Format::video(Codec::H264))).unwrap());
    let mut sent = Vec::new();
    for (index, (clip, rotation)) in (0..).zip(&clips) {
        let (mut format, frames) = video_of(clip).await;
        format.rotation = *rotation;
        writer.set_format(format).unwrap();
        for frame in frames {
            let (time, room_time) =
                (frame.time + index * 540_000, frame.room_time + secs(6.0 * index as f64));
            writer
                .send(&Frame::new(frame.data, time, room_time).with_keyframe(frame.keyframe))
                .await
                .unwrap();
        }
        sent.push(Decoded::cleanly(clip, "v").await.hashes);
    }
    let take = studio.finish().await;

    let files = &take.track("camera", "video").files;
    let names: Vec<_> = files.iter().map(|file| &file.name).collect();
    assert_eq!(names, ["001-video.mp4", "001-video-2.mp4", "001-video-3.mp4", "001-video-4.webm"]);
    for (index, offset, sent) in
        [(0, 0.0, &sent[..3]), (1, 18.0, &sent[3..4]), (3, 30.0, &sent[5..])]
    {
        assert_near(files[index].offset.since(files[0].offset), offset, 0.01);
        assert_eq!(Decoded::cleanly(take.path(&files[index]), "v").await.hashes, sent.concat());
    }
    let mut probe = program("ffprobe");
    probe.args(["-v", "error", "-count_frames", "-show_streams"]).arg(take.path(&files[2]));
    let turned = run(&mut probe).await.succeeded();
    assert!(turned.contains("rotation=-90") && turned.contains("nb_read_frames=180"), "{turned}");
}

#[tokio::test]
async fn it_takes_the_best_layer_that_flows() {
    let h264 = format!("{H264} -bf 0 -profile:v high");
    let small = video_of(&clip("smaller.mp4", &format!("{h264} -s 80x48")).await).await.1;
    let large = video_of(&clip("first.mp4", &h264).await).await.1;
    pause_clock();
    let studio = Studio::new();
    let sender = join(&studio.engine, "camera").await;
    let spec = TrackSpec::new(Format::video(Codec::H264));
    let writers = sender.publish_variants(spec, ["a", "b"]).unwrap();
    let mut writers: Vec<_> = writers.into_iter().map(FrameWriter::new).collect();
    for (index, (small, large)) in small.iter().zip(&large).enumerate() {
        sender.clock().sleep_until(small.room_time).await;
        writers[0].write(small).unwrap();
        // The large layer starts late and only if it is read, and later goes quiet for a while.
        match index {
            ..30 => writers[1].writer().pause(Pause::Unread).unwrap(),
            80..110 => writers[1].writer().pause(Pause::Inactive).unwrap(),
            30 => assert!(writers[1].writer().is_read() && writers[1].write(large).is_ok()),
            _ => writers[1].write(large).unwrap(),
        }
    }
    let take = studio.finish().await;
    tokio::time::resume();

    let files = &take.track("camera", "video").files;
    let widths: Vec<_> = files.iter().map(|file| file.format().unwrap().width).collect();
    assert_eq!(widths, [80, 160, 80, 160]);
    for (file, offset) in files.iter().zip([0.0, 2.0, 3.0, 4.0]) {
        assert_near(file.offset.since(files[0].offset), offset, 0.01);
    }
    assert_plays(&take).await;
}

#[tokio::test(start_paused = true)]
async fn derived_tracks_are_recorded_only_by_name_and_a_bad_format_is_left_out() {
    for (selection, origins) in
        [(Selection::everything(), &["camera"][..]), (Selection::endpoints(["mixer"]), &["mixer"])]
    {
        let mut studio = Studio::of(Engine::new(), selection);
        let mixer = join(&studio.engine, "mixer").await;
        let mix = TrackSpec::new(Format::audio(Codec::Pcm, 8_000, 1)).derived_from([]);
        let unusable = TrackSpec::new(Format::audio(Codec::Opus, 48_000, 6));
        let writers = [mix, unusable].map(|spec| mixer.publish(spec).unwrap());
        for (writer, sequence) in writers.iter().flat_map(|it| [(it, 0), (it, 1)]) {
            let time = mixer.clock().now() + secs(0.02 * sequence as f64);
            writer.write(Packet::new(vec![0xf8; 320], sequence, 0, time)).unwrap();
        }
        studio.play("camera", Synthetic::new().video().lasting(secs(1.0))).await;
        studio.recorder.send(tympan_endpoint_recording::Command::finish()).await.unwrap();

        let mut notices = Vec::new();
        while let Some(notice) = studio.recorder.next_notice().await {
            notices.push(notice);
        }
        let [
            Notice::Started { .. },
            Notice::LeftOut { reason, .. },
            Notice::Finished { report, .. },
        ] = &notices[..]
        else {
            panic!("{notices:?}")
        };
        assert!(reason.contains("audio of \"mixer\"") && reason.contains("6 channels"), "{reason}");
        assert_eq!(report.tracks.iter().map(|track| &track.origin).collect::<Vec<_>>(), origins);
    }
}

/// The RTP packets in a capture of Ethernet, IPv4 and UDP.
fn packets_in(capture: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = &capture[24..];
    std::iter::from_fn(move || {
        let length = u32::from_le_bytes(rest.split_off(..16)?.as_chunks().0[2]);
        Some(&rest.split_off(..length as usize)?[42..])
    })
}

#[tokio::test]
async fn captures_of_real_senders_are_recorded() {
    // Two of them have holes, and also frames that are damaged inside.
    for (name, codec, frames, is_sound) in [
        ("h264.pcap", Codec::H264, 145, false),
        ("h264_before_sr.pcap", Codec::H264, 70, true),
        ("vp8.pcap", Codec::Vp8, 101, true),
        ("vp9.pcap", Codec::Vp9, 16, false),
        ("av1.pcap", Codec::Av1, 44, true),
    ] {
        let Some(capture) = shared_data(&format!("rtp/{name}")) else { return };
        let capture = fs::read(capture).unwrap();
        pause_clock();
        let studio = Studio::new();
        let sender = join(&studio.engine, "camera").await;
        let writer = sender.publish(TrackSpec::new(Format::video(codec))).unwrap();
        let (mut ingest, mut first) = (Ingest::new(writer, &SenderClock::new()), None);
        let start = sender.clock().now();
        for rtp in packets_in(&capture) {
            let word = |index: usize| u32::from_be_bytes(rtp.as_chunks().0[index]);
            // The captures' own times are made up, so each packet arrives as its timestamp says.
            let ticks = word(1).wrapping_sub(*first.get_or_insert(word(1))) as i32;
            sender.clock().sleep_until(start.add_ticks(ticks.into(), 90_000)).await;
            let now = sender.clock().now();
            let mut head = 3 + usize::from(rtp[0] & 0x0f);
            head += if rtp[0] & 0x10 == 0 { 0 } else { 1 + usize::from(word(head) as u16) };
            let padding = if rtp[0] & 0x20 == 0 { 0 } else { rtp[rtp.len() - 1].into() };
            let payload = rtp[4 * head..rtp.len() - padding].to_vec();
            let received = Received::new(payload, word(2), word(0) as u16, word(1), now);
            ingest.push(received.marker(rtp[1] >= 0x80)).unwrap();
        }
        sleep(secs(1.0)).await;
        let take = studio.finish().await;
        tokio::time::resume();

        let track = take.track("camera", "video");
        let (mut stored, mut decoded) = (0, 0);
        for file in &track.files {
            let pictures = Decoded::of(take.path(file), "v").await;
            assert!(!is_sound || pictures.errors.is_empty(), "{name}: {}", pictures.errors);
            (stored, decoded) =
                (stored + take.frames(file).unwrap().count(), decoded + pictures.hashes.len());
        }
        println!("{name}: {decoded} of {stored} frames decode, in {} files", track.files.len());
        assert_eq!(stored, frames, "{name}");
        assert!(decoded == frames || !is_sound && decoded >= frames * 3 / 4, "{name}: {decoded}");
        let sizes = track.files.iter().map(|file| file.format().map(|it| (it.width, it.height)));
        assert!(sizes.clone().zip(sizes.skip(1)).all(|(one, next)| one != next), "{track:?}");
    }
}
