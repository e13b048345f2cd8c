//! Cues as a track of 3GPP timed text (TS 26.245), which is what players know in an MP4.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;

use mp4_atom::{Dinf, Dref, DrefEntry, FourCC, Nmhd, RgbaColor, Trak, Tx3g, Url};
use tympan_engine::{Format, RoomTime};
use tympan_rtp::Cue;

use super::spool::{Scratch, Spool, TOO_FAR_APART, unfit};

const RATE: u32 = 1_000;

/// The boxes that describe the track.
pub(super) fn describe() -> Trak {
    let mut trak = Trak::default();
    trak.tkhd.enabled = true;
    (trak.mdia.mdhd.timescale, trak.mdia.mdhd.language) = (RATE, "und".into());
    trak.mdia.hdlr.handler = FourCC::new(b"sbtl");
    trak.mdia.minf.nmhd = Some(Nmhd {});
    trak.mdia.minf.dinf = Dinf { dref: Dref { entries: vec![DrefEntry::Url(Url::default())] } };
    let entry = Tx3g {
        data_reference_index: 1,
        // Centred at the bottom, in opaque white of 16 points (§5.15).
        horizontal_justification: 1,
        vertical_justification: -1,
        style_record: [0, 0, 0, 0, 0, 1, 0, 16, 255, 255, 255, 255],
        bg_color_rgba: RgbaColor::default(),
        ..Tx3g::default()
    };
    trak.mdia.minf.stbl.stsd.codecs.push(entry.into());
    trak
}

/// Samples cannot overlap or leave holes. So there is one for each stretch in which the same cues are
/// shown, with a line for each.
pub(super) fn spool(mut cues: Vec<Cue>) -> io::Result<Spool> {
    let mut spool = Spool::new(&Arc::new(Format::text()), RoomTime::ZERO, &Scratch::Memory)?;
    let ticks = |time: RoomTime| time.ticks_since(RoomTime::ZERO, RATE).max(0);
    cues.sort_by_key(|cue| cue.start);
    let edges = cues.iter().flat_map(|cue| [ticks(cue.start), ticks(cue.end())]);
    let edges = Vec::from_iter(BTreeSet::from_iter(edges.chain([0])));
    let (mut coming, mut shown) = (cues.iter().peekable(), Vec::new());
    for (&from, &until) in edges.iter().zip(&edges[1..]) {
        shown.extend(std::iter::from_fn(|| coming.next_if(|cue| ticks(cue.start) <= from)));
        shown.retain(|cue| ticks(cue.end()) > from);
        let text = Vec::from_iter(shown.iter().map(|cue| cue.caption())).join("\n");
        let text = &text[..text.floor_char_boundary(u16::MAX.into())];
        let sample = [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat();
        let duration = u32::try_from(until - from).map_err(|_| unfit(TOO_FAR_APART))?;
        spool.push(&sample, duration, 0, true)?;
    }
    Ok(spool)
}
