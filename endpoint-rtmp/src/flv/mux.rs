//! H.264 and AAC as messages.

use std::sync::Arc;

use serde_json::json;
use tympan_engine::{Format, Kind, RoomTime};
use tympan_streaming::{Formats, Unit};

use super::{AAC, AVC, CODED_FRAMES, INTER_FRAME, KEYFRAME, SEQUENCE_START};
use crate::amf;
use crate::chunk::{self, Message};

/// AAC is always labelled as 44.1 kHz, 16 bits and stereo (E.4.2.1).
const AAC_FLAGS: u8 = AAC << 4 | 0xf;

#[derive(Default)]
pub(crate) struct Muxer {
    /// The formats whose sequence headers were sent last, of audio and of video.
    sent: [Option<Arc<Format>>; 2],
}

impl Muxer {
    /// Servers take a stream's tracks from its metadata, or from the headers before its first frame.
    pub(crate) fn begin(
        &mut self,
        Formats { video, audio, .. }: &Formats,
        mut out: impl FnMut(Message),
    ) {
        let mut about = json!({ "encoder": "Tympan" });
        if let Some(video) = video {
            (about["videocodecid"], about["width"], about["height"]) =
                (AVC.into(), video.width.into(), video.height.into());
        }
        if let Some(audio) = audio {
            (about["audiocodecid"], about["audiosamplerate"]) =
                (AAC.into(), audio.clock_rate.into());
            about["stereo"] = (audio.channels > 1).into();
        }
        let data = amf::write(&json!(["@setDataFrame", "onMetaData", about])).into();
        out(Message { kind: chunk::DATA, stream: 0, timestamp: 0, data });
        [video, audio]
            .into_iter()
            .flatten()
            .for_each(|format| self.set_format(format, 0, &mut out));
    }

    pub(crate) fn push(&mut self, unit: &Unit, origin: RoomTime, mut out: impl FnMut(Message)) {
        let [time, decode_time] = unit.times(origin, 1_000);
        let (timestamp, [.., high, middle, low]) =
            (decode_time as u32, (time - decode_time).to_be_bytes());
        self.set_format(&unit.format, timestamp, &mut out);
        let frame_type = if unit.frame.keyframe { KEYFRAME } else { INTER_FRAME };
        out(match unit.is_video() {
            true => tag(
                chunk::VIDEO,
                timestamp,
                &[frame_type << 4 | AVC, CODED_FRAMES, high, middle, low],
                &unit.frame.data,
            ),
            false => tag(chunk::AUDIO, timestamp, &[AAC_FLAGS, CODED_FRAMES], &unit.frame.data),
        });
    }

    fn set_format(&mut self, format: &Arc<Format>, timestamp: u32, out: &mut impl FnMut(Message)) {
        let is_video = format.kind() == Kind::Video;
        if self.sent[usize::from(is_video)]
            .replace(format.clone())
            .is_none_or(|it| it.config != format.config)
        {
            out(match is_video {
                true => tag(
                    chunk::VIDEO,
                    timestamp,
                    &[KEYFRAME << 4 | AVC, SEQUENCE_START, 0, 0, 0],
                    &format.config,
                ),
                false => tag(chunk::AUDIO, timestamp, &[AAC_FLAGS, SEQUENCE_START], &format.config),
            });
        }
    }
}

fn tag(kind: u8, timestamp: u32, header: &[u8], body: &[u8]) -> Message {
    Message { kind, stream: 0, timestamp, data: [header, body].concat().into() }
}
