//! A sender of RTP that repeats one flash and beep for as long as it is told, with faults to order.

use tympan_engine::{Context, Endpoint, EndpointError, Format, Kind, Pause, TrackSpec};
use tympan_rtp::{Frame, Ingest, Packetizer, Received, SenderClock};

use super::{H264, Take};
use crate::clips::flash_and_beep;
use crate::secs;

/// From one flash to the next, in seconds.
const PERIOD: u32 = 2;

/// What becomes of a frame.
#[derive(Clone, Copy, PartialEq)]
pub enum Fate {
    Sent,
    /// Not sent, as with DTX.
    Withheld,
    Muted,
    Lost,
    /// Filmed and sent this many seconds later than its timestamp says.
    Late(f64),
    /// Sent with this much added to its timestamp.
    Shifted(u32),
}

#[derive(Clone)]
pub struct Sender {
    /// One period of each track.
    tracks: Vec<(Format, Vec<Frame>)>,
    seconds: u32,
    speed: f64,
    fate: fn(Kind, f64) -> Fate,
}

impl Sender {
    /// H.264 at five frames a second, and audio from this encoder.
    pub async fn new(encoder: &str, seconds: u32) -> Self {
        // At 64 kHz a period is a whole number of AAC frames.
        let rate = if encoder == "aac" { 64_000 } else { 48_000 };
        let codecs = format!("{H264} -bf 0 -g 5 -c:a {encoder} -ar {rate}");
        let recipe = format!("--seconds 3 --size 64x48 --fps 5 -- {codecs}");
        let name = if encoder.starts_with("pcm") { "period.mov" } else { "period.mp4" };
        let take = Take::of_file(&flash_and_beep(name, &recipe).await).await;
        let tracks = take.report().files().map(|file| {
            let format = file.format().unwrap();
            let frames = take.frames(file).unwrap().map(Result::unwrap);
            let frames = frames.take_while(|it| it.time < (PERIOD * format.clock_rate).into());
            let frames = frames.collect();
            (format, frames)
        });
        Self { tracks: tracks.collect(), seconds, speed: 1.0, fate: |_, _| Fate::Sent }
    }

    /// Decides on each frame by its kind and its time in seconds.
    pub fn with_fate(self, fate: fn(Kind, f64) -> Fate) -> Self {
        Self { fate, ..self }
    }

    /// Lets all of the sender's clocks run fast by so many parts in a million.
    pub fn drifting(self, ppm: f64) -> Self {
        Self { speed: 1.0 + ppm / 1e6, ..self }
    }

    async fn send(&self, room: &Context, clock: &SenderClock, index: usize) {
        let ((format, frames), ssrc) = (&self.tracks[index], index as u32);
        let mut ingest = Ingest::new(room.publish(TrackSpec::new(format.clone())).unwrap(), clock);
        let mut packetizer = Packetizer::new(format.clone());
        let packets = frames.iter().flat_map(|frame| packetizer.packetize(frame).unwrap());
        let packets: Vec<_> = packets.collect();
        let (start, rate, mut sequence) = (room.clock().now(), format.clock_rate, 65_000_u64);
        let mut reported = 0;

        for (count, packet) in packets.iter().cycle().enumerate() {
            let earlier = (count / packets.len()) as u32 * PERIOD;
            let time = f64::from(earlier) + packet.room_time.as_secs_f64();
            if time >= f64::from(self.seconds) - 1e-3 {
                return;
            }
            let fate = (self.fate)(format.kind(), time);
            let (late, shift) = match fate {
                Fate::Late(seconds) => (seconds, 0),
                Fate::Shifted(ticks) => (0.0, ticks),
                _ => (0.0, 0),
            };
            let timestamp = (earlier * rate + packet.time as u32).wrapping_add(shift);
            let now = start + secs(0.1 + (time + late) / self.speed);
            room.clock().sleep_until(now).await;
            if std::mem::replace(&mut reported, earlier) != earlier {
                let ntp = (3e9 + time + late) * 2_f64.powi(32);
                ingest.sender_report(ssrc, ntp as u64, timestamp);
            }
            let received = Received::new(packet.payload.clone(), ssrc, sequence, timestamp, now);
            match fate {
                Fate::Muted => ingest.writer().pause(Pause::Muted).unwrap(),
                Fate::Withheld | Fate::Lost => {}
                _ => ingest.push(received.marker(packet.frame_end)).unwrap(),
            }
            sequence += u64::from(!matches!(fate, Fate::Muted | Fate::Withheld));
        }
    }
}

impl Endpoint for Sender {
    async fn run(self, room: Context) -> Result<(), EndpointError> {
        let clock = SenderClock::new();
        tokio::join!(self.send(&room, &clock, 0), self.send(&room, &clock, 1));
        Ok(())
    }
}
