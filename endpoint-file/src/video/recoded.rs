//! Video that a track cannot carry as it is, decoded and encoded again as H.264.

use bytes::Bytes;
use ffmpeg_next::{Packet, codec, decoder, frame};
use tympan_engine::{Codec, Format, RoomTime};
use tympan_media::{Normaliser, Scale, VideoEncoder, VideoSettings};
use tympan_rtp::bitstream::is_idr;

use super::framing::Framing;
use super::look::Look;
use super::tilt::tilted;
use super::{CLOCK_RATE, DEFAULT_DURATION, Picture};
use crate::Fault;
use crate::container::{Demuxer, ffi};

pub(super) struct Recoded {
    demuxer: Demuxer,
    /// For H.264 that can pass through from its next IDR picture: how many packets are to come first.
    least_packets: Option<usize>,
    decoder: decoder::Video,
    drained: bool,
    /// What the container says of the decoded pixels.
    pixels: Format,
    normaliser: Normaliser,
    tilt: Option<f64>,
    encoder: VideoEncoder,
    duration: i64,
    /// How long before its time each picture is decoded, so that those which pass through can follow.
    delay: i64,
    /// When the next picture is shown, should it have no time; `None` before the first.
    next_time: Option<i64>,
}

impl Recoded {
    /// With `last_hidden`, it ends at the first IDR picture after that packet.
    pub(super) fn new(
        demuxer: Demuxer,
        look: Look,
        last_hidden: Option<usize>,
    ) -> Result<Self, Fault> {
        let name = match demuxer.parameters().id() {
            codec::Id::None => "of an unknown kind",
            id => id.name(),
        };
        let open = || {
            let mut decoder = codec::Context::from_parameters(demuxer.parameters())?.decoder();
            decoder.set_packet_time_base(demuxer.time_base());
            decoder.video()
        };
        let decoder = open().map_err(|_| Fault::VideoCodec(name.into()))?;
        let duration = (look.frame_rate).map_or(DEFAULT_DURATION, |rate| {
            (f64::from(CLOCK_RATE) / rate.as_f64()).round() as i64
        });
        let mut pixels = Format::video(Codec::H264);
        look.describe_pixels(&mut pixels);
        pixels.mirrored = look.mirrored && look.tilt.is_some();
        let depth = last_hidden.map_or(0, |_| ffi::reorder_depth(&demuxer.parameters()));
        let settings = VideoSettings::new().frame_rate(CLOCK_RATE / duration as u32);
        let encoder = VideoEncoder::new(Codec::H264, settings).map_err(not_encoded)?;
        Ok(Self {
            demuxer,
            least_packets: last_hidden.map(|last| last + 1),
            decoder,
            drained: false,
            pixels,
            normaliser: Normaliser::default(),
            tilt: look.tilt,
            encoder,
            duration,
            delay: depth as i64 * duration,
            next_time: None,
        })
    }

    pub(super) fn next(&mut self) -> Result<Option<Picture>, Fault> {
        let Some(frame) = self.decode()? else {
            let garbled = || Fault::Damaged("its video is garbled".into());
            return (self.next_time.is_some() || self.least_packets.is_some())
                .then_some(None)
                .ok_or_else(garbled);
        };
        let stated = frame.timestamp().map(|time| self.demuxer.ticks(time, CLOCK_RATE));
        let time = stated.or(self.next_time).unwrap_or(0);
        self.next_time = Some(time + self.duration);
        let (width, height, shown) =
            (frame.width(), frame.height(), RoomTime::ZERO.add_ticks(time, CLOCK_RATE));
        let picture =
            self.normaliser.run(frame, &self.pixels, Scale::Original, shown).map_err(|_| {
                Fault::VideoCodec(format!("{} of {width}×{height}", self.decoder.id().name()))
            })?;
        let picture = self.tilt.map(|degrees| tilted(&picture, degrees)).unwrap_or(picture);
        let coded = self.encoder.encode(&picture).map_err(not_encoded)?;
        Ok(Some(Picture {
            data: coded.data,
            time,
            decode_time: time - self.delay,
            duration: self.duration,
            keyframe: coded.keyframe,
            new_config: None,
            is_recoded: true,
        }))
    }

    /// The stream from where it can pass through, if it can.
    pub(super) fn into_rest(self) -> Option<Demuxer> {
        self.least_packets.map(|_| self.demuxer)
    }

    /// Passes over damaged packets, as a player does.
    fn decode(&mut self) -> Result<Option<frame::Video>, Fault> {
        let mut frame = frame::Video::empty();
        while self.decoder.receive_frame(&mut frame).is_err() {
            if self.drained {
                return Ok(None);
            }
            let packet = self.read()?;
            self.drained = packet.is_none();
            let sent = match packet {
                Some(packet) => self.decoder.send_packet(&packet),
                None => self.decoder.send_eof(),
            };
            if let Err(error) = sent {
                tracing::debug!(%error, "passing over a damaged video packet");
            }
        }
        Ok(Some(frame))
    }

    fn read(&mut self) -> Result<Option<Packet>, Fault> {
        let Some(packet) = self.demuxer.read()? else { return Ok(None) };
        match &mut self.least_packets {
            Some(0) if packet.is_key() => {
                let framing = Framing::of(Codec::H264, ffi::extradata(&self.demuxer.parameters()));
                let frame =
                    framing.to_native(Bytes::copy_from_slice(packet.data().unwrap_or_default()));
                if is_idr(Codec::H264, &frame) {
                    self.demuxer.put_back(packet);
                    return Ok(None);
                }
            }
            Some(left) => *left = left.saturating_sub(1),
            None => {}
        }
        Ok(Some(packet))
    }
}

fn not_encoded(error: tympan_media::Error) -> Fault {
    Fault::NotConverted(error.to_string())
}
