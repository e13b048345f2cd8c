//! Finds out that a file is cut short from the size that its header states. FFmpeg would play
//! such a file up to the cut and say nothing.

use std::io::{self, Read, Seek, SeekFrom};

use crate::Fault;

/// Programs that write WAV to a pipe state a size of about 2 or 4 GiB, and never correct it.
const RIFF_PLACEHOLDER: u64 = 0x7ff0_0000;
/// Some programs count a RIFF file's own header into its size.
const RIFF_SLACK: u64 = 64;
/// An MP4 with more boxes than this at its top is in fragments.
const MAX_BOXES: usize = 64;

/// Fails if the file is shorter than it says. Otherwise tells whether it begins as a well-known
/// format does, so that a failure to read it means damage.
pub(crate) fn inspect(file: &mut (impl Read + Seek), size: u64) -> Result<bool, Fault> {
    let head = read_at(file, 0, 256).map_err(Fault::Unreadable)?;
    let stated = match head.as_slice() {
        [_, _, _, _, b'f', b't', b'y', b'p', ..] => mp4_size(file).map_err(Fault::Unreadable)?,
        [0x1a, 0x45, 0xdf, 0xa3, rest @ ..] => matroska_size(rest),
        [b'R', b'I', b'F', b'F', a, b, c, d, form @ ..]
            if form.starts_with(b"WAVE") || form.starts_with(b"AVI ") =>
        {
            let stated = 8 + u64::from(u32::from_le_bytes([*a, *b, *c, *d]));
            (size + RIFF_SLACK..RIFF_PLACEHOLDER).contains(&stated).then_some(stated)
        }
        other => return Ok(other.starts_with(b"OggS") || other.starts_with(b"fLaC")),
    };
    match stated {
        Some(stated) if stated > size => {
            Err(Fault::Damaged(format!("it has only {size} of at least {stated} bytes")))
        }
        _ => Ok(true),
    }
}

fn read_at(file: &mut (impl Read + Seek), position: u64, limit: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(position))?;
    file.take(limit).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// Where the index and the media end. A file in fragments has no such size: it is made to play
/// wherever it is cut.
fn mp4_size(file: &mut (impl Read + Seek)) -> io::Result<Option<u64>> {
    let size = file.seek(SeekFrom::End(0))?;
    let (mut position, mut needed) = (0, None);
    for _ in 0..MAX_BOXES {
        let header = read_at(file, position.min(size), 16)?;
        let Some(kind) = header.get(4..8) else { break };
        let length = match big_endian(&header[..4]) {
            1 => big_endian(&header[8..]),
            length => length,
        };
        position = position.saturating_add(length);
        match kind {
            b"moof" => return Ok(None),
            _ if length < 8 => break,
            b"moov" | b"mdat" => needed = Some(position),
            _ => {}
        }
    }
    Ok(needed)
}

/// Where the segment ends, from what follows the file's signature. A live recording does not say.
fn matroska_size(head: &[u8]) -> Option<u64> {
    const SEGMENT: [u8; 4] = [0x18, 0x53, 0x80, 0x67];
    let (header_size, rest) = element_size(head)?;
    let segment = rest.get(usize::try_from(header_size).ok()?..)?.strip_prefix(&SEGMENT)?;
    let (segment_size, rest) = element_size(segment)?;
    Some((4 + head.len() - rest.len()) as u64 + segment_size)
}

/// An element's size and what follows it; `None` too where all bits are set, for "unknown".
fn element_size(bytes: &[u8]) -> Option<(u64, &[u8])> {
    let length = bytes.first().filter(|&&first| first != 0)?.leading_zeros() as usize + 1;
    let (field, rest) = bytes.split_at_checked(length)?;
    let mask = (1 << (7 * length)) - 1;
    let size = big_endian(field) & mask;
    (size != mask).then_some((size, rest))
}
