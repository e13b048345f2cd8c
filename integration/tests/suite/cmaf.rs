//! Chromium's Media Source player takes the muxer's chunks, and shows them at the right times.

#[path = "../../../cmaf/tests/muxer/clip.rs"]
mod clip;

use std::time::Duration;

use clip::{B_FRAMES, Clip, MARKS, STALLING};
use serde::Deserialize;
use serde_json::{Value, json};
use tympan_cmaf::{Config, Event};
use tympan_integration::Browser;

/// Appends each output's pieces one at a time, looks at the picture at each of `times`, and looks
/// again after playing from the last of them to the end.
const PLAYER: &str = r#"async (outputs, times) => {
    const video = document.createElement("video");
    const next = (target, name) => new Promise((resolve, reject) => {
        target.addEventListener(name, resolve, { once: true });
        video.addEventListener("error", () => reject(new Error(video.error.message)));
    });
    const source = new MediaSource();
    video.src = URL.createObjectURL(source);
    await next(source, "sourceopen");
    const buffers = outputs.map(({ type }) => source.addSourceBuffer(type));
    for (const [index, { pieces }] of outputs.entries()) {
        for (const piece of pieces) {
            buffers[index].appendBuffer(new Uint8Array(piece));
            await next(buffers[index], "updateend");
        }
    }
    source.endOfStream();
    const buffered = buffers.map(({ buffered }) =>
        Array.from({ length: buffered.length }, (_, i) => [buffered.start(i), buffered.end(i)]));

    const canvas = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });
    const white = [];
    const look = () => {
        canvas.drawImage(video, 0, 0, 1, 1);
        white.push(canvas.getImageData(0, 0, 1, 1).data[1] > 128);
    };
    for (const time of times) {
        const shown = new Promise((resolve) => video.requestVideoFrameCallback(resolve));
        video.currentTime = time;
        await Promise.all([shown, next(video, "seeked")]);
        look();
    }
    await Promise.all([video.play(), next(video, "ended")]);
    look();
    return { buffered, white };
}"#;

#[derive(Debug, Deserialize)]
struct Seen {
    /// The ranges that each output's buffer holds.
    buffered: Vec<Vec<[f64; 2]>>,
    white: Vec<bool>,
}

fn output(events: &[Event]) -> Value {
    let Event::Header(header) = &events[0] else { panic!("no header") };
    let codecs: Vec<_> = header.formats().iter().map(|format| format.codec_string()).collect();
    let pieces = events.iter().map(|event| &event.data()[..]).filter(|data| !data.is_empty());
    let pieces: Vec<_> = pieces.collect();
    json!({ "type": format!("video/mp4; codecs=\"{}\"", codecs.join(",")), "pieces": pieces })
}

#[tokio::test]
async fn media_source_shows_every_flash_at_its_time_with_no_hole_in_its_buffers() {
    let browser = Browser::launch().await;
    let page = browser.blank().await;
    for (video, audio) in [
        (B_FRAMES, "-c:a aac -ar 44100"),
        (STALLING, "-c:a aac"),
        ("-c:v libvpx-vp9 -deadline realtime", "-c:a libopus -ac 2"),
        ("-c:v libaom-av1 -cpu-used 8 -usage realtime", "-c:a libopus"),
    ] {
        let case = format!("{video} {audio}");
        let (video, audio) = (Clip::video(video, -1.0), Clip::audio(audio, -1.0));
        let origin = video.samples[0].0.min(audio.samples[0].0);
        // Just inside the last black frame before the first flash, and inside each flash.
        let times =
            [MARKS[0] - 1.0 / 30.0, MARKS[0], MARKS[1]].map(|time| time - 1.0 - origin + 0.002);
        for muxed in [true, false] {
            let config = Config::new().chunks(Duration::from_millis(200));
            let events = clip::mux(&video, &audio, config, muxed);
            let outputs: Value =
                events[usize::from(muxed)..].iter().map(|events| output(events)).collect();
            let seen: Seen = page.eval(&format!("({PLAYER})({outputs}, {times:?})")).await;

            assert_eq!(seen.white, [false, true, true, false], "{case}: {seen:?}");
            assert!(seen.buffered.iter().all(|ranges| ranges.len() == 1), "{case}: {seen:?}");
            if let [_, sound] = &seen.buffered[..] {
                let first = audio.samples[0].1 - origin;
                assert!((sound[0][0] - first).abs() < 1e-4, "{case}: {seen:?}");
            }
        }
    }
}
