//! Real media from ffmpeg. The browser tests in `integration/` use it too.

use std::path::Path;
use std::process::Command;

use mp4_atom::{Any, Atom, Codec, Decode};
use serde_json::Value;
use tympan_cmaf::{Config, Event, Format, Muxer, Placement, Sample, Time};

/// Where the clip flashes and clicks, in seconds.
pub(crate) const MARKS: [f64; 2] = [1.0, 3.0];

/// Options for [`Clip::video`]: H.264 with B-frames.
pub(crate) const B_FRAMES: &str =
    "-c:v libx264 -preset veryfast -bf 3 -b_strategy 0 -sc_threshold 0";

/// Options for [`Clip::video`]: H.264 that falls to four frames a second, stops, and goes on at the
/// second mark with no keyframe.
pub(crate) const STALLING: &str = "-vf select='lt(t,1.01)+lt(t,1.8)*not(mod(n,8))+gt(t,2.99)' \
    -vsync vfr -c:v libx264 -bf 0 -sc_threshold 0";

/// Runs `program` on a file, fails on anything that it complains of, and gives what it printed.
pub(crate) fn run(program: &str, before: &str, file: &Path, after: &str) -> Vec<u8> {
    let output = Command::new(program)
        .args(["-v", "error"])
        .args(before.split_whitespace())
        .arg(file)
        .args(after.split_whitespace())
        .output()
        .unwrap_or_else(|error| panic!("{program} is needed: {error}"));
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && complaints.is_empty(), "{program}: {complaints}");
    output.stdout
}

pub(crate) fn probe(file: &Path, options: &str) -> Value {
    serde_json::from_slice(&run("ffprobe", &format!("-of json {options}"), file, "")).unwrap()
}

pub(crate) fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| value.as_str().unwrap().parse().unwrap())
}

/// One coded track of four seconds.
pub(crate) struct Clip {
    pub(crate) format: Format,
    /// Each sample, after its decode time and the time it is shown.
    pub(crate) samples: Vec<(f64, f64, Sample)>,
}

impl Clip {
    /// Black at 30 frames a second, with a white frame at each mark.
    pub(crate) fn video(options: &str, shift: f64) -> Self {
        let source = "color=s=128x72:r=30,drawbox=c=white:t=fill:enable='eq(mod(n,60),30)'";
        Self::encode(&format!("{source} -pix_fmt yuv420p -g 30 {options}"), shift)
    }

    /// Silence, with a click at each mark.
    pub(crate) fn audio(options: &str, shift: f64) -> Self {
        let source = "aevalsrc='0.8*cos(2*PI*1000*t)*between(mod(t,2),1,1.005)':s=48000";
        Self::encode(&format!("{source} {options}"), shift)
    }

    fn encode(options: &str, shift: f64) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("clip.mp4");
        run("ffmpeg", &format!("-f lavfi -i {options} -t 4"), &file, "");
        let bytes = std::fs::read(&file).unwrap();
        let report = probe(&file, "-show_packets -show_streams");
        let rate = report["streams"][0]["time_base"].as_str().unwrap()[2..].parse::<f64>().unwrap();
        let sample = |packet: &Value| {
            let [decode, shown] = ["dts", "pts"].map(|key| number(&packet[key]) / rate + shift);
            let [offset, size] = ["pos", "size"].map(|key| number(&packet[key]) as usize);
            let time = |seconds: f64| Time::from_nanos((seconds * 1e9) as i64);
            let sample = Sample::new(bytes[offset..offset + size].to_vec(), time(shown))
                .with_decode_time(time(decode))
                .with_keyframe(packet["flags"].as_str().unwrap().starts_with('K'));
            (decode, shown, sample)
        };
        let samples = report["packets"].as_array().unwrap().iter().map(sample).collect();
        Self { format: format_of(&bytes), samples }
    }
}

/// The events of the output that holds the video, and of the one that holds the audio.
pub(crate) fn mux(video: &Clip, audio: &Clip, config: Config, muxed: bool) -> [Vec<Event>; 2] {
    let mut muxer = Muxer::new(config).unwrap();
    let picture = muxer.add_track(video.format.clone());
    let voice = match muxed {
        true => muxer.add_track_to(picture.output(), audio.format.clone()).unwrap(),
        false => muxer.add_track(audio.format.clone()),
    };
    for (track, clip) in [(picture, video), (voice, audio)] {
        for (_, _, sample) in &clip.samples {
            assert_eq!(muxer.push(track, sample.clone()), Ok(Placement::OnTime));
        }
    }
    muxer.finish();
    let events: Vec<_> = std::iter::from_fn(|| muxer.pop()).collect();
    [picture, voice].map(|track| {
        events.iter().filter(|event| event.output() == track.output()).cloned().collect()
    })
}

fn format_of(mut file: &[u8]) -> Format {
    fn body(config: &impl Atom) -> Vec<u8> {
        let mut body = Vec::new();
        config.encode_body(&mut body).unwrap();
        body
    }
    let moov = loop {
        if let Any::Moov(moov) = Any::decode(&mut file).unwrap() {
            break moov;
        }
    };
    let format = match &moov.trak[0].mdia.minf.stbl.stsd.codecs[0] {
        Codec::Avc1(entry) => Format::h264(&body(&entry.avcc), 128, 72),
        Codec::Hev1(entry) => Format::h265(&body(&entry.hvcc), 128, 72),
        Codec::Av01(entry) => Format::av1(&body(&entry.av1c), 128, 72),
        Codec::Vp09(entry) => Format::vp9(&body(&entry.vpcc), 128, 72),
        Codec::Mp4a(entry) => {
            Format::aac(&entry.esds.es_desc.dec_config.dec_specific.as_ref().unwrap().raw)
        }
        Codec::Opus(entry) => {
            // An `OpusHead` has the fields of a `dOps`, in the other byte order.
            let mut fields = body(&entry.dops);
            fields[0] = 1;
            [2..4, 4..8, 8..10].into_iter().for_each(|field| fields[field].reverse());
            Format::opus(0, &[b"OpusHead", &fields[..]].concat())
        }
        other => panic!("unexpected {other:?}"),
    };
    format.unwrap()
}
