//! Puts the file together: the index, and then the tracks in turns.

use std::io::{self, ErrorKind, Read, Write};
use std::time::Duration;

use mp4_atom::{Encode, FourCC, Ftyp, Moov, Mvhd};

use super::index::{self, Chunk, MOVIE_RATE};
use super::spool::{Spool, unfit};

/// The most of one track that lies together, so that a player never has to read far ahead.
const TURN: Duration = Duration::from_millis(500);

/// Writes the file, for as long as it `is_wanted`.
pub(super) fn write(
    spools: &mut [Spool],
    mut file: impl Write,
    is_wanted: impl Fn() -> bool,
) -> io::Result<()> {
    let chunks = chunks(spools);
    // The header holds offsets that count its own length, and grows once they need 64 bits.
    let (mut start, mut head) = (0, header(spools, &chunks, 0)?);
    while head.len() != start {
        start = head.len();
        head = header(spools, &chunks, start as u64)?;
    }
    file.write_all(&head)?;
    let mut sources = spools.iter_mut().map(Spool::read).collect::<io::Result<Vec<_>>>()?;
    let mut data = Vec::new();
    for chunk in chunks {
        if !is_wanted() {
            return Err(ErrorKind::Interrupted.into());
        }
        data.resize(chunk.bytes as usize, 0);
        sources[chunk.track].read_exact(&mut data)?;
        file.write_all(&data)?;
    }
    file.flush()
}

fn chunks(spools: &[Spool]) -> Vec<Chunk> {
    let mut chunks = Vec::<Chunk>::new();
    for (track, spool) in spools.iter().enumerate() {
        for (ticks, sample) in spool.timed() {
            let (time, bytes) = (spool.origin.add_ticks(ticks, spool.rate()), sample.size.into());
            match chunks.last_mut().filter(|last| last.track == track && time < last.time + TURN) {
                Some(last) => (last.samples, last.bytes) = (last.samples + 1, last.bytes + bytes),
                None => chunks.push(Chunk { track, time, samples: 1, bytes }),
            }
        }
    }
    chunks.sort_by_key(|chunk| chunk.time);
    chunks
}

/// All that comes before the first chunk, if that lies at `start`.
fn header(spools: &[Spool], chunks: &[Chunk], start: u64) -> io::Result<Vec<u8>> {
    let (mut places, mut end) = (vec![Vec::new(); spools.len()], start);
    for chunk in chunks {
        places[chunk.track].push((chunk, end));
        end += chunk.bytes;
    }
    let tracks = (1..).zip(spools).zip(&places);
    let trak: Vec<_> = tracks.map(|((number, it), at)| index::trak(it, number, at)).collect();
    let mvhd = Mvhd {
        timescale: MOVIE_RATE,
        duration: trak.iter().map(|trak| trak.tkhd.duration).max().unwrap_or(0),
        rate: 1.into(),
        volume: 1.into(),
        next_track_id: trak.len() as u32 + 1,
        ..Default::default()
    };
    let compatible_brands = [b"isom", b"iso2", b"mp41"].map(FourCC::new).to_vec();
    let ftyp = Ftyp { major_brand: compatible_brands[0], minor_version: 0, compatible_brands };
    let (moov, mut head) = (Moov { mvhd, trak, ..Default::default() }, Vec::new());
    ftyp.encode(&mut head).and_then(|()| moov.encode(&mut head)).map_err(unfit)?;
    // A size of 1 says that the true one follows, in 64 bits.
    head.extend(b"\0\0\0\x01mdat");
    head.extend((end - start + 16).to_be_bytes());
    Ok(head)
}
