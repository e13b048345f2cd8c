//! The tracks of a live multiplex, such as FLV or MPEG-TS.

use std::mem;
use std::time::Duration;

use bytes::Bytes;
use tympan_engine::{Codec, Context, EndpointError, Format, Kind, Pause, RoomTime, TrackSpec};
use tympan_rooms::{Membership, RightsChanged};
use tympan_rtp::bitstream::{aac_ticks, opus_ticks};
use tympan_rtp::{FrameError, FrameIngest, SenderClock, SentFrame};

/// How long the first frames wait for a stream that has been announced, and how many bytes of them.
/// Players do best with tracks that begin together.
const LONGEST_HOLD: Duration = Duration::from_millis(1_500);
const MOST_HELD: usize = 8 << 20;
/// FFmpeg and OBS put up to 350 ms of audio into one packet of MPEG-TS, and the most in silence. A lead
/// that grew to that later would stretch the stream meanwhile.
const LONGEST_BATCH: Duration = Duration::from_millis(400);
const MAX_LAYERS: usize = 8;
/// FLV rounds times to milliseconds, and some encoders stamp audio by the wall clock.
const AUDIO_SLACK: Duration = Duration::from_millis(10);

/// What a demuxer finds.
#[derive(Clone, Debug, PartialEq)]
pub enum Demuxed {
    /// There is audio, whose format will come with its first frame.
    AudioAnnounced,
    /// A stream begins, or changes. Video may have several layers, which are simulcast.
    Format {
        /// The sender's number for the layer; 0 for audio.
        layer: u8,
        /// Of video, only the codec need be known.
        format: Format,
    },
    /// A frame of a stream that has had its format.
    Frame(DemuxedFrame),
    /// Video has been lost, so that nothing can be decoded up to the next keyframe.
    VideoLost,
    /// A stream is passed over, as this says.
    LeftOut(String),
}

/// A frame with its sender's times, in ticks of 90 kHz that do not wrap.
#[derive(Clone, Debug, PartialEq)]
pub struct DemuxedFrame {
    /// Audio or video.
    pub kind: Kind,
    /// As for its format.
    pub layer: u8,
    /// As [`Frame::data`](tympan_rtp::Frame::data) describes.
    pub data: Bytes,
    /// Its PTS.
    pub time: i64,
    /// Its DTS.
    pub decode_time: i64,
    /// Whether a decoder can start here.
    pub keyframe: bool,
    /// How much later audio came in the same packet.
    pub followed_by: Duration,
}

impl DemuxedFrame {
    /// A frame of audio that came alone.
    pub fn audio(data: Bytes, time: i64) -> Self {
        let followed_by = Duration::ZERO;
        Self {
            kind: Kind::Audio,
            layer: 0,
            data,
            time,
            decode_time: time,
            keyframe: true,
            followed_by,
        }
    }

    /// A frame of the first layer of video.
    pub fn video(data: Bytes, time: i64, decode_time: i64, keyframe: bool) -> Self {
        Self { kind: Kind::Video, decode_time, keyframe, ..Self::audio(data, time) }
    }
}

/// Publishes one video track and one audio track by their sender's clock.
#[derive(Debug, Default)]
pub struct Publication {
    clock: SenderClock,
    inlets: Vec<Inlet>,
    /// The kinds that need a new track before their next frame.
    unpublished: Vec<Kind>,
    awaits_audio: bool,
    held: Vec<(DemuxedFrame, RoomTime)>,
    held_bytes: usize,
    told: Vec<String>,
}

#[derive(Debug)]
struct Inlet {
    layer: u8,
    format: Format,
    ingest: Option<FrameIngest>,
    is_muted: bool,
    awaits_keyframe: bool,
    /// Where the last frame of audio ends, in its own ticks.
    end: Option<i64>,
}

impl Publication {
    /// Takes what has just arrived, and says whether it had media that a reader could use.
    pub fn push(
        &mut self,
        room: &Context,
        membership: &Membership,
        demuxed: impl IntoIterator<Item = Demuxed>,
    ) -> Result<bool, EndpointError> {
        let (now, mut has_media) = (room.clock().now(), false);
        for item in demuxed {
            match item {
                Demuxed::AudioAnnounced => {
                    self.awaits_audio = self.inlets.iter().all(|it| it.ingest.is_none())
                }
                Demuxed::Format { layer, format } => self.set_format(room, layer, format)?,
                Demuxed::VideoLost => {
                    self.inlets.iter_mut().for_each(|it| it.awaits_keyframe = true)
                }
                Demuxed::LeftOut(reason) => self.tell(room, reason),
                Demuxed::Frame(frame) => {
                    self.held_bytes += size_of::<DemuxedFrame>() + frame.data.len();
                    self.held.push((frame, now));
                    self.awaits_audio &=
                        now.since(self.held[0].1) < LONGEST_HOLD && self.held_bytes < MOST_HELD;
                    has_media |= self.awaits_audio || self.release(room, membership)?;
                }
            }
        }
        Ok(has_media)
    }

    /// Tells readers that the sender has gone quiet. Its next frame resumes the tracks.
    pub fn interrupt(&mut self) {
        self.inlets.iter_mut().filter(|it| !it.is_muted).for_each(|it| it.pause(Pause::Inactive));
    }

    pub(crate) fn follow(&mut self, membership: &Membership, change: RightsChanged) {
        for inlet in &mut self.inlets {
            inlet.set_muted(membership);
            if change.republish {
                // The old audience must not get another frame.
                inlet.ingest = None;
                self.unpublished.push(inlet.format.kind());
            }
        }
        self.unpublished.sort_by_key(|kind| *kind == Kind::Audio);
        self.unpublished.dedup();
    }

    fn set_format(
        &mut self,
        room: &Context,
        layer: u8,
        format: Format,
    ) -> Result<(), EndpointError> {
        let kind = format.kind();
        self.awaits_audio &= kind != Kind::Audio;
        let has_room = self.inlets.len() <= MAX_LAYERS;
        match self.inlets.iter_mut().find(|it| (it.format.kind(), it.layer) == (kind, layer)) {
            Some(inlet) if inlet.format == format => return Ok(()),
            Some(inlet) => {
                (inlet.awaits_keyframe, inlet.end) = (true, None);
                let before = mem::replace(&mut inlet.format, format.clone());
                if let Some(ingest) = inlet.ingest.as_mut().filter(|_| before.codec == format.codec)
                {
                    return Ok(ingest.set_format(format)?);
                }
            }
            None if has_room => {
                self.inlets.push(Inlet {
                    layer,
                    format,
                    ingest: None,
                    is_muted: false,
                    awaits_keyframe: true,
                    end: None,
                });
                self.inlets.sort_by_key(|it| it.layer);
            }
            None => {
                self.tell(room, format!("only {MAX_LAYERS} layers of video are published"));
                return Ok(());
            }
        }
        if !self.unpublished.contains(&kind) {
            self.unpublished.push(kind);
        }
        Ok(())
    }

    fn release(&mut self, room: &Context, membership: &Membership) -> Result<bool, EndpointError> {
        let is_batched = self.held.iter().any(|(frame, _)| !frame.followed_by.is_zero());
        if is_batched && self.inlets.iter().all(|it| it.ingest.is_none()) {
            self.clock = SenderClock::with_lead(LONGEST_BATCH);
        }
        for kind in [Kind::Video, Kind::Audio] {
            if self.unpublished.contains(&kind) {
                self.publish(room, membership, kind)?;
            }
        }
        self.unpublished.clear();
        let (mut held, mut has_media) = (mem::take(&mut self.held), false);
        for (frame, arrival) in held.drain(..) {
            let kind = frame.kind;
            let inlet = self
                .inlets
                .iter_mut()
                .find(|it| (it.format.kind(), it.layer) == (kind, frame.layer));
            match inlet.map_or(Ok(false), |inlet| inlet.write(frame, arrival)) {
                Ok(is_used) => has_media |= is_used,
                Err(FrameError::Write(error)) => return Err(error.into()),
                Err(error) => {
                    self.tell(room, format!("damaged frames of its {kind} are left out: {error}"))
                }
            }
        }
        (self.held, self.held_bytes) = (held, 0);
        Ok(has_media)
    }

    /// An old track ends after the new one has begun, so that the stream is never gone.
    fn publish(
        &mut self,
        room: &Context,
        membership: &Membership,
        kind: Kind,
    ) -> Result<(), EndpointError> {
        let mut layers =
            Vec::from_iter(self.inlets.iter_mut().filter(|it| it.format.kind() == kind));
        let (first, count) = (layers[0].format.clone(), layers.len());
        let other_codec = layers
            .extract_if(.., |it| it.format.codec != first.codec)
            .map(|it| it.ingest = None)
            .count();
        let name =
            |inlet: &&mut Inlet| if count > 1 { inlet.layer.to_string() } else { String::new() };
        let writers = membership.publish(room, TrackSpec::new(first), layers.iter().map(name))?;
        for (inlet, writer) in layers.into_iter().zip(writers) {
            inlet
                .ingest
                .insert(FrameIngest::new(writer, &self.clock))
                .set_format(inlet.format.clone())?;
            (inlet.is_muted, inlet.awaits_keyframe) = (false, true);
            inlet.set_muted(membership);
        }
        if other_codec > 0 {
            self.tell(room, "layers of video in another codec than the first are left out".into());
        }
        Ok(())
    }

    /// Says each thing once, and only so many.
    fn tell(&mut self, room: &Context, reason: String) {
        if self.told.len() < 16 && !self.told.contains(&reason) {
            room.report_left_out(&reason);
            self.told.push(reason);
        }
    }
}

impl Inlet {
    fn set_muted(&mut self, membership: &Membership) {
        self.is_muted = membership.is_muted(self.format.kind());
        if self.is_muted {
            self.awaits_keyframe = true;
            self.pause(Pause::Muted);
        }
    }

    fn pause(&mut self, why: Pause) {
        // An error means that the endpoint has been removed, which it is about to hear.
        self.ingest.iter_mut().for_each(|ingest| _ = ingest.writer().pause(why));
    }

    /// Says whether the frame shows that the sender is at work.
    fn write(&mut self, frame: DemuxedFrame, arrival: RoomTime) -> Result<bool, FrameError> {
        let [mut time, mut decode_time] = [frame.time, frame.decode_time]
            .map(|time| (i128::from(time) * i128::from(self.format.clock_rate) / 90_000) as i64);
        if frame.kind == Kind::Audio {
            time = self.join_audio(time, &frame.data);
            decode_time = time;
        }
        self.awaits_keyframe &= self.is_muted || !frame.keyframe;
        let Some(ingest) = self.ingest.as_mut().filter(|_| !self.awaits_keyframe) else {
            return Ok(true);
        };
        let sent = SentFrame::new(frame.data, time, arrival).decode_time(decode_time);
        let pushed = ingest.push(sent.keyframe(frame.keyframe).followed_by(frame.followed_by));
        self.awaits_keyframe = pushed.is_err();
        pushed.map(|()| true)
    }

    /// Has a frame start where the last one ends, unless the sender means a gap.
    fn join_audio(&mut self, time: i64, data: &[u8]) -> i64 {
        let Format { codec, clock_rate, channels, .. } = self.format;
        let slack = (AUDIO_SLACK.as_secs_f64() * f64::from(clock_rate)) as u64;
        let time = self.end.filter(|end| end.abs_diff(time) <= slack).unwrap_or(time);
        let ticks = match codec {
            Codec::Aac => aac_ticks(&self.format),
            Codec::Opus => opus_ticks(data).unwrap_or(0).into(),
            _ => data.len() as i64 / 2 / i64::from(channels.max(1)),
        };
        self.end = Some(time + ticks);
        time
    }
}
