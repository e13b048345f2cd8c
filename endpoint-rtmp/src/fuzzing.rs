//! Runs this crate's parsers for the fuzz targets.

use tympan_streaming::Demuxed;

use crate::Target;
use crate::chunk::ChunkReader;
use crate::connection::Command;
use crate::flv::Demuxer;

/// All that an encoder sends after its handshake, and what is found in it.
pub fn chunks(mut input: &[u8]) -> Vec<Demuxed> {
    let (mut reader, mut demuxer, mut found) = (ChunkReader::new(), Demuxer::default(), Vec::new());
    while let Ok(Some(message)) = reader.read(&mut input) {
        Command::of(&message);
        _ = demuxer.push(message, &mut found);
    }
    found
}

pub fn url(text: &str) {
    _ = Target::new(text);
}
