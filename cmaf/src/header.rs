//! Writes the boxes of an init segment.

use bytes::Bytes;
use mp4_atom::{
    Dinf, Dref, DrefEntry, Encode, FourCC, Ftyp, Hdlr, Matrix, Mdhd, Mdia, Minf, Moov, Mvex, Mvhd,
    Nmhd, Smhd, Stbl, Stco, Stsd, Tkhd, Trak, Trex, Url, Vmhd,
};

use crate::Format;
use crate::format::Display;

const AV1_BRAND: FourCC = FourCC::new(b"av01");

/// The init segment for tracks of these numbers and formats.
///
/// It has no edit list, which many players ignore: the samples' own times are the true ones.
pub(crate) fn write(tracks: &[(u32, &Format)]) -> Bytes {
    let mut compatible_brands = vec![FourCC::new(b"iso6"), FourCC::new(b"mp41")];
    if let [(_, format)] = tracks {
        // CMAF's own brand promises a single track.
        compatible_brands.push(FourCC::new(b"cmfc"));
        compatible_brands.extend(format.codec_string().starts_with("av01").then_some(AV1_BRAND));
    }
    let ftyp = Ftyp { major_brand: FourCC::new(b"iso6"), minor_version: 0, compatible_brands };
    let defaults = |&(track_id, _): &(u32, &Format)| Trex {
        track_id,
        default_sample_description_index: 1,
        ..Default::default()
    };
    let moov = Moov {
        mvhd: Mvhd {
            rate: 1.into(),
            volume: 1.into(),
            next_track_id: tracks.last().map_or(1, |(number, _)| number + 1),
            ..Default::default()
        },
        mvex: Some(Mvex { mehd: None, trex: tracks.iter().map(defaults).collect() }),
        trak: tracks.iter().map(|&(number, format)| trak(number, format)).collect(),
        ..Default::default()
    };
    let mut data = Vec::new();
    (ftyp.encode(&mut data).and_then(|()| moov.encode(&mut data)))
        .expect("a format's boxes were checked when it was made");
    data.into()
}

fn trak(track_id: u32, format: &Format) -> Trak {
    let (video, text) = (format.is_video(), format.is_text());
    let audio = !video && !text;
    let (width, height) = format.display_size().unwrap_or_default();
    let (handler, name) = match (video, text) {
        (true, _) => (b"vide", "Video"),
        (_, true) => (b"sbtl", "Subtitles"),
        _ => (b"soun", "Audio"),
    };
    let minf = Minf {
        vmhd: video.then(Vmhd::default),
        smhd: audio.then(Smhd::default),
        nmhd: text.then_some(Nmhd {}),
        dinf: Dinf { dref: Dref { entries: vec![DrefEntry::Url(Url::default())] } },
        stbl: Stbl {
            stsd: Stsd { codecs: vec![format.sample_entry()] },
            stco: Some(Stco::default()),
            ..Default::default()
        },
        ..Default::default()
    };
    Trak {
        tkhd: Tkhd {
            track_id,
            enabled: true,
            in_movie: true,
            volume: u8::from(audio).into(),
            matrix: matrix(format.display(), width, height),
            width: width.into(),
            height: height.into(),
            ..Default::default()
        },
        mdia: Mdia {
            mdhd: Mdhd {
                timescale: format.timescale(),
                language: "und".into(),
                ..Default::default()
            },
            hdlr: Hdlr { handler: FourCC::new(handler), name: name.into() },
            minf,
        },
        ..Default::default()
    }
}

/// Flips the picture, turns it clockwise, and moves it back to the origin (ISO/IEC 14496-12 §6.2.2).
fn matrix(display: Display, width: u16, height: u16) -> Matrix {
    let (cosine, sine) = [(1, 0), (0, 1), (-1, 0), (0, -1)][usize::from(display.quarter_turns)];
    let flip = if display.mirrored { -1 } else { 1 };
    let [a, b, c, d]: [i32; 4] = [flip * cosine, flip * sine, -sine, cosine];
    let back =
        |by_x: i32, by_y: i32| -by_x.min(0) * i32::from(width) - by_y.min(0) * i32::from(height);
    let cells = [a, b, c, d, back(a, c), back(b, d)];
    let [a, b, c, d, x, y] = cells.map(|cell| cell.saturating_mul(1 << 16));
    Matrix { a, b, c, d, x, y, ..Matrix::default() }
}
