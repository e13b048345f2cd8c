//! Four live inputs of 720p30, decoded, laid out and encoded as one. Nothing is received or muxed.

use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tympan::mixer::Mixer;
use tympan::rtp::bitstream::from_annex_b;
use tympan::rtp::{Frame, FrameReader, FrameWriter};
use tympan::testing::join;
use tympan::{Codec, Context, Engine, Event, Format, Item, Kind, TrackSpec, TrackWriter};
use tympan_integration::programs::ffmpeg;
use tympan_integration::rtc::{Clip, Recipe};
use tympan_integration::{Process, within};

use crate::Bench;
use crate::results::Subject::{Ffmpeg, Tympan};
use crate::results::Target;
use crate::system::{Cost, Usage};

const INPUTS: usize = 4;
/// The sizes and kbit/s of a simulcast input, whose last layer is also the plain input.
const LAYERS: [((u32, u32), u32); 3] = [((320, 180), 150), ((640, 360), 500), ((1280, 720), 2500)];
/// The mixer's layout, and the settings of `tympan_media::VideoEncoder`.
const XSTACK: &str = "-filter_complex [0]scale=640:360:flags=bilinear[a];\
    [1]scale=640:360:flags=bilinear[b];[2]scale=640:360:flags=bilinear[c];\
    [3]scale=640:360:flags=bilinear[d];[a][b][c][d]xstack=grid=2x2 \
    -c:v libx264 -preset veryfast -tune zerolatency -profile:v baseline -crf 21 -g 60 \
    -sc_threshold 0 -maxrate 2488320 -bufsize 2488320 -threads 1 -progress - -f null -";

pub(super) async fn compare(bench: &mut Bench) {
    let mut layers = Vec::new();
    for (size, kilobits) in LAYERS {
        layers.push(Recipe { size, kilobits, group: 60, ..Recipe::new(Codec::H264) }.make().await);
    }
    let plain = &layers[LAYERS.len() - 1..];
    let figures =
        [("Four inputs mixed", 1.0, plain), ("Four simulcast inputs mixed", 0.85, &layers)];
    let with_ffmpeg = !bench.chosen(&[Ffmpeg]).is_empty();
    let theirs = if with_ffmpeg { Some(xstack(bench, &plain[0]).await) } else { None };
    for (name, share, layers) in figures {
        let (figure, target) = (format!("{name}: CPU, % of a core"), Target::OfBest(share));
        let ours = bench.cores.as_server(mix(bench, layers)).await;
        for (subject, (cost, frames)) in
            [(Tympan, ours)].into_iter().chain(theirs.map(|it| (Ffmpeg, it)))
        {
            // FFmpeg counts twice a second.
            let is_slow = (frames as f64) < 30.0 * (cost.wall.as_secs_f64() - 0.6);
            let mut run = bench.results.run_of(subject).doubt(is_slow, "it did not keep up");
            run.note(&figure, target, cost.percent_of_core());
        }
    }
}

/// The cost, and the frames made.
async fn xstack(bench: &Bench, clip: &Clip) -> (Cost, usize) {
    let input = tempfile::Builder::new().suffix(".h264").tempfile().expect("a temporary file");
    let frames = 30 * (bench.warm_up() + bench.span() + Duration::from_secs(30)).as_secs() as usize;
    let bytes: Vec<_> = (0..frames).map(|number| &clip.frame(number).data[..]).collect();
    std::fs::write(&input, bytes.concat()).expect("room for the input");
    let mut command = ffmpeg();
    for _ in 0..INPUTS {
        command.args(["-re", "-threads", "1", "-framerate", "30", "-i"]).arg(input.path());
    }
    command.args(XSTACK.split(' '));
    let process = bench.cores.as_server(async { Process::spawn(&mut command) }).await;
    process.line_after("frame=").await;
    let made = || {
        let output = process.output();
        output.lines().rev().find_map(|line| line.strip_prefix("frame=")?.parse().ok()).unwrap_or(0)
    };
    sleep(bench.warm_up()).await;
    let (before, made_before): (_, usize) = (Usage::of(process.id()), made());
    sleep(bench.span()).await;
    (Usage::of(process.id()).since(&before), made() - made_before)
}

async fn mix(bench: &Bench, layers: &[Clip]) -> (Cost, usize) {
    let (engine, mut tasks, mut guests) = (Engine::new(), JoinSet::new(), Vec::new());
    for guest in 0..INPUTS {
        let room = join(&engine, format!("guest {guest}")).await;
        let names = (0..layers.len()).map(|layer| layer.to_string());
        let writers = room.publish_variants(TrackSpec::new(Format::video(Codec::H264)), names);
        for (writer, clip) in writers.expect("a running room").into_iter().zip(layers) {
            tasks.spawn(play(clip.clone(), writer));
        }
        guests.push(room);
    }
    let mut viewer = join(&engine, "viewer").await;
    engine.add_endpoint("mix", Mixer::new()).expect("a running room");
    let mut mix = within("the mix", read_mix(&mut viewer)).await;

    count_frames(&mut mix, bench.warm_up()).await;
    let before = Usage::own();
    let frames = count_frames(&mut mix, bench.span()).await;
    let cost = Usage::own().since(&before);
    engine.shutdown(Duration::from_secs(5)).await;
    (cost, frames)
}

async fn play(clip: Clip, writer: TrackWriter) {
    let (clock, mut writer) = (writer.clock().clone(), FrameWriter::new(writer));
    let start = clock.now();
    for number in 0.. {
        let (frame, ticks) = (clip.frame(number), number as i64 * 3_000);
        let time = start.add_ticks(ticks, 90_000);
        clock.sleep_until(time).await;
        let frame =
            Frame::new(from_annex_b(&frame.data), ticks, time).with_keyframe(frame.keyframe);
        if writer.write(&frame).is_err() {
            return;
        }
    }
}

async fn read_mix(room: &mut Context) -> FrameReader {
    loop {
        if let Event::DerivedTrackAdded(track) = room.next_event().await.expect("a running room")
            && track.kind() == Kind::Video
        {
            return FrameReader::new(room.subscribe(track.id()).expect("a running mixer"));
        }
    }
}

async fn count_frames(reader: &mut FrameReader, span: Duration) -> usize {
    let mut frames = 0;
    let count = async {
        while let Some(item) = reader.next().await {
            frames += usize::from(matches!(item, Item::Media(_)));
        }
    };
    _ = timeout(span, count).await;
    frames
}
