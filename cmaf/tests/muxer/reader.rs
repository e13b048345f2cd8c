//! Reads an output's bytes back into samples, as a player would.

use mp4_atom::{Decode, Ftyp, Mdat, Moof, Moov};
use tympan_cmaf::{Chunk, Header};

/// A sample as stored. Times are in seconds from the origin.
#[derive(Clone, Debug)]
pub(crate) struct Stored {
    /// Its track's place in the output.
    pub(crate) track: usize,
    pub(crate) decode: f64,
    pub(crate) shown: f64,
    pub(crate) duration: f64,
    pub(crate) sync: bool,
    pub(crate) data: Vec<u8>,
}

pub(crate) fn moov(header: &Header) -> Moov {
    let mut data = &header.data()[..];
    let ftyp = Ftyp::decode(&mut data).unwrap();
    assert!(ftyp.compatible_brands.contains(&b"iso6".into()));
    let moov = Moov::decode(&mut data).unwrap();
    assert!(data.is_empty());
    assert_eq!(moov.mvhd.duration, 0);
    assert!(moov.trak.iter().all(|trak| trak.tkhd.duration == 0));
    assert_eq!(moov.mvex.as_ref().unwrap().trex.len(), moov.trak.len());
    moov
}

pub(crate) fn samples(moov: &Moov, chunk: &Chunk) -> Vec<Stored> {
    let mut samples = Vec::new();
    let mut rest = &chunk.data()[..];
    while !rest.is_empty() {
        let fragment = rest;
        let moof = Moof::decode(&mut rest).unwrap();
        let mut unread = Mdat::decode(&mut rest).unwrap().data.len();
        for traf in moof.traf {
            let (tfhd, [trun]) = (traf.tfhd, &traf.trun[..]) else { panic!("not one trun") };
            assert!(tfhd.default_base_is_moof);
            let trak = moov.trak.iter().find(|trak| trak.tkhd.track_id == tfhd.track_id).unwrap();
            let seconds = |ticks: i64| ticks as f64 / f64::from(trak.mdia.mdhd.timescale);
            let mut decode = i64::try_from(traf.tfdt.unwrap().base_media_decode_time).unwrap();
            let mut offset = trun.data_offset.unwrap() as usize;
            for entry in trun.samples.iter() {
                let size = entry.size.unwrap() as usize;
                let duration = i64::from(entry.duration.or(tfhd.default_sample_duration).unwrap());
                let flags = entry.flags.or(tfhd.default_sample_flags).unwrap();
                assert!([0x0200_0000, 0x0101_0000].contains(&flags));
                samples.push(Stored {
                    track: tfhd.track_id as usize - 1,
                    decode: seconds(decode),
                    shown: seconds(decode + entry.cts.unwrap_or(0)),
                    duration: seconds(duration),
                    sync: flags == 0x0200_0000,
                    data: fragment[offset..offset + size].to_vec(),
                });
                (decode, offset, unread) = (decode + duration, offset + size, unread - size);
            }
        }
        assert_eq!(unread, 0);
    }
    samples
}
