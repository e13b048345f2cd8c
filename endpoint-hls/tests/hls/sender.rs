//! A publisher that sends the flash-and-beep clip as RTP, with faults to order.

use std::ops::Range;
use std::path::Path;

use bytes::Bytes;
use tympan_endpoint_file::FileSource;
use tympan_engine::testing::join;
use tympan_engine::{
    Codec, Context, Endpoint, EndpointError, Engine, Event, Format, Item, Kind, Pause, TrackSpec,
};
use tympan_rtp::{FrameReader, Ingest, Packetizer, Received, SenderClock};
use tympan_testkit::clips::flash_and_beep;
use tympan_testkit::secs;

/// The time from capture to arrival, unless the network adds to it.
const DELAY: f64 = 0.1;

#[derive(Clone, Debug)]
pub(super) struct Sent {
    pub(super) kind: Kind,
    /// When it is sent, in seconds of the clip.
    pub(super) at: f64,
    ticks: i64,
    payload: Bytes,
    marker: bool,
}

type Network = Box<dyn FnMut(&Sent) -> Option<f64> + Send>;

/// Like OBS, it interleaves by decode time, ignores keyframe requests and repeats no packet.
pub(super) struct Sender {
    formats: Vec<Format>,
    packets: Vec<Sent>,
    network: Network,
    mutes: Vec<(Kind, Range<f64>)>,
    seconds_to_wrap: Option<i64>,
    ssrc: u32,
}

impl Sender {
    /// A small clip in H.264 and Opus. `options` come last on FFmpeg's command line.
    pub(super) async fn clip(seconds: u32, options: &str) -> Self {
        let video = "-c:v libx264 -preset veryfast -pix_fmt yuv420p -bf 0 -g 30 -sc_threshold 0";
        let recipe = format!("--seconds {seconds} --size 160x96 -- {video} -c:a libopus {options}");
        Self::of(&flash_and_beep("hls.mp4", &recipe).await).await
    }

    async fn of(file: &Path) -> Self {
        let engine = Engine::offline();
        let mut room = join(&engine, "reader").await;
        engine.add_endpoint("file", FileSource::new(file)).unwrap();
        let mut readings = Vec::new();
        while readings.len() < 2 {
            if let Event::TrackAdded(track) = room.next_event().await.unwrap() {
                let reader = FrameReader::new(room.subscribe(track.id()).unwrap());
                readings.push(read(reader, Format::clone(&track.format())));
            }
        }
        drop(tokio::spawn(async move { room.stopped().await }));
        engine.start();
        let (formats, packets): (_, Vec<_>) =
            futures::future::join_all(readings).await.into_iter().unzip();
        Self::sending(formats, packets.concat())
    }

    fn sending(formats: Vec<Format>, packets: Vec<Sent>) -> Self {
        let network = Box::new(|_: &Sent| Some(0.0));
        Self { formats, packets, network, mutes: Vec::new(), seconds_to_wrap: None, ssrc: 1 }
    }

    /// Another sender of the same packets, on a good network.
    pub(super) fn copy(&self) -> Self {
        Self::sending(self.formats.clone(), self.packets.clone())
    }

    /// Does not send these packets, and leaves no gap in the sequence numbers.
    pub(super) fn withholding(mut self, withheld: impl Fn(&Sent) -> bool) -> Self {
        self.packets.retain(|packet| !withheld(packet));
        self
    }

    /// Says that a track is muted for this time, and sends nothing on it.
    pub(super) fn muting(mut self, kind: Kind, time: Range<f64>) -> Self {
        self.mutes.push((kind, time.clone()));
        self.withholding(|packet| packet.kind == kind && time.contains(&packet.at))
    }

    /// Changes to the video of `other` at a keyframe.
    pub(super) fn changing_video(self, at: f64, other: Self) -> Self {
        let is_later_video = |packet: &Sent| packet.kind == Kind::Video && packet.at >= at - 1e-3;
        let mut changed = self.withholding(is_later_video);
        changed.packets.extend(other.packets.into_iter().filter(is_later_video));
        changed
    }

    /// Sends through a network that loses a packet, or delays it by some seconds.
    pub(super) fn over(self, network: impl FnMut(&Sent) -> Option<f64> + Send + 'static) -> Self {
        Self { network: Box::new(network), ..self }
    }

    /// Announces its video in this codec.
    pub(super) fn offering(mut self, codec: Codec) -> Self {
        self.formats.retain(|format| format.kind() != Kind::Video);
        self.formats.push(Format::video(codec));
        self
    }

    pub(super) fn wrapping_after(self, seconds: i64) -> Self {
        Self { seconds_to_wrap: Some(seconds), ..self }
    }

    pub(super) fn with_ssrc(self, ssrc: u32) -> Self {
        Self { ssrc, ..self }
    }

    /// What happens on the track of this format, each with its time in the clip.
    fn script(&mut self, format: &Format) -> Vec<(f64, Step)> {
        let (kind, rate) = (format.kind(), i64::from(format.clock_rate));
        let base = self.seconds_to_wrap.map_or(rate * 77 * i64::from(self.ssrc), |s| -s * rate);
        let mut script = Vec::new();
        let mut reported = None;
        for (sequence, packet) in (65_000..).zip(self.packets.iter().filter(|p| p.kind == kind)) {
            let timestamp = (base + packet.ticks) as u32;
            if let Some(delay) = (self.network)(packet) {
                script.push((packet.at + delay, Step::Packet(packet.clone(), sequence, timestamp)));
            }
            let second = packet.at.floor() as i64;
            if reported.replace(second) != Some(second) && second > 0 {
                let ntp = (3_900_000_000 + second as u64) << 32;
                script.push((second as f64, Step::Report(ntp, (base + second * rate) as u32)));
            }
        }
        for (_, time) in self.mutes.iter().filter(|(of, _)| *of == kind) {
            script.extend([(time.start, Step::Mute), (time.end - 1e-3, Step::Resume)]);
        }
        script
    }
}

enum Step {
    Packet(Sent, u64, u32),
    Report(u64, u32),
    Mute,
    Resume,
}

async fn read(mut reader: FrameReader, format: Format) -> (Format, Vec<Sent>) {
    let (mut packetizer, mut sent) = (Packetizer::new(format.clone()), Vec::new());
    while let Some(item) = reader.next().await {
        let Item::Media(frame) = item else { continue };
        sent.extend(packetizer.packetize(&frame).unwrap().into_iter().map(|packet| Sent {
            kind: format.kind(),
            at: frame.room_decode_time.as_secs_f64(),
            ticks: packet.room_time.ticks_since(Default::default(), format.clock_rate),
            marker: packet.frame_end,
            payload: packet.payload,
        }));
    }
    // An offer tells no more than the codec.
    let offered = match format.codec {
        Codec::Aac => format,
        Codec::Opus => Format::audio(Codec::Opus, 48_000, 2),
        codec => Format::video(codec),
    };
    (offered, sent)
}

impl Endpoint for Sender {
    async fn run(mut self, room: Context) -> Result<(), EndpointError> {
        let (clock, mut ingests, mut script) = (SenderClock::new(), Vec::new(), Vec::new());
        for (index, format) in self.formats.clone().into_iter().enumerate() {
            script.extend(self.script(&format).into_iter().map(|(at, step)| (at, index, step)));
            ingests.push(Ingest::new(room.publish(TrackSpec::new(format))?, &clock));
        }
        script.sort_by(|one, other| one.0.total_cmp(&other.0));

        let start = room.clock().now();
        for (at, index, step) in script {
            room.clock().sleep_until(start + secs(at + DELAY)).await;
            let (ingest, ssrc) = (&mut ingests[index], 2 * self.ssrc + index as u32);
            match step {
                Step::Packet(Sent { payload, marker, .. }, sequence, timestamp) => {
                    let now = room.clock().now();
                    ingest.push(
                        Received::new(payload, ssrc, sequence, timestamp, now).marker(marker),
                    )?;
                }
                Step::Report(ntp, timestamp) => ingest.sender_report(ssrc, ntp, timestamp),
                Step::Mute => ingest.writer().pause(Pause::Muted)?,
                Step::Resume => ingest.writer().resume()?,
            }
        }
        Ok(())
    }
}
