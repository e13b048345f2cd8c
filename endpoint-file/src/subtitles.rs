//! A file's text subtitles, as cues.

use std::collections::VecDeque;

use ffmpeg_next::codec::Id;
use tympan_engine::{Kind, RoomTime};
use tympan_rtp::Cue;

use crate::Fault;
use crate::container::{Demuxer, MediaFile, streams};

/// Fifty times those of a long film.
const MOST_CUES: usize = 100_000;
const NANOS: u32 = 1_000_000_000;
const TEXT: [Id; 5] = [Id::SUBRIP, Id::MOV_TEXT, Id::WEBVTT, Id::ASS, Id::TEXT];

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Subtitles {
    pub(crate) cues: VecDeque<Cue>,
    pub(crate) language: Option<String>,
}

/// The cues of the best stream of text, if they are `wanted`, with times that count from `start` in
/// the file's nanoseconds. `left_out` is told of all other subtitles.
pub(crate) fn read(
    file: &MediaFile,
    listed: Vec<streams::Listed>,
    (wanted, start): (bool, i64),
    left_out: &mut Vec<(Kind, String)>,
) -> Result<Subtitles, Fault> {
    let mut best = Subtitles::default();
    for stream in listed {
        let why = if !wanted {
            "subtitles are not played"
        } else if !TEXT.contains(&stream.codec) {
            "it is not text"
        } else if !best.cues.is_empty() {
            "only one stream of subtitles is played"
        } else {
            let cues =
                read_stream(Demuxer::new(file, file.probe()?, stream.index), stream.codec, start)?;
            best = Subtitles { cues, language: stream.language };
            continue;
        };
        left_out.push((Kind::Text, format!("{stream} is left out: {why}")));
    }
    Ok(best)
}

fn read_stream(mut demuxer: Demuxer, codec: Id, start: i64) -> Result<VecDeque<Cue>, Fault> {
    let mut cues = VecDeque::new();
    while cues.len() < MOST_CUES
        && let Some(packet) = demuxer.read()?
    {
        let text = plain_text(codec, packet.data().unwrap_or_default());
        let Some(shown) = packet.pts().filter(|_| !text.trim().is_empty()) else { continue };
        let [from, until] = [shown, shown.saturating_add(packet.duration())].map(|time| {
            RoomTime::from_nanos(demuxer.ticks(time, NANOS).saturating_sub(start).max(0))
        });
        cues.push_back(Cue::new(text, from, until.since(from)));
    }
    Ok(cues)
}

/// The words of a packet, without their styles.
fn plain_text(codec: Id, packet: &[u8]) -> String {
    let packet = match packet.split_first_chunk() {
        // Boxes of styles follow the text (3GPP TS 26.245 §5.17).
        Some((length, rest)) if codec == Id::MOV_TEXT => {
            &rest[..rest.len().min(u16::from_be_bytes(*length).into())]
        }
        _ => packet,
    };
    let text = String::from_utf8_lossy(packet);
    match codec {
        // Eight fields come first.
        Id::ASS => {
            without(text.splitn(9, ',').last().unwrap_or_default(), '{', '}').replace("\\N", "\n")
        }
        Id::SUBRIP => without(&without(&text, '<', '>'), '{', '}'),
        Id::WEBVTT => {
            without(&text, '<', '>').replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&")
        }
        _ => text.into(),
    }
}

/// Takes out the tags. A bracket before a space or a digit, as in `1 < 2`, opens none.
fn without(mut text: &str, open: char, close: char) -> String {
    let mut kept = String::new();
    while let Some((before, rest)) = text.split_once(open) {
        kept += before;
        let is_tag = !rest.starts_with(|it: char| it.is_whitespace() || it.is_ascii_digit());
        let after = rest.split_once(close).filter(|_| is_tag).map(|(_, after)| after);
        kept.extend(after.is_none().then_some(open));
        text = after.unwrap_or(rest);
    }
    kept + text
}
