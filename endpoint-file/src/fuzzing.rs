//! Runs this crate's parsers for the fuzz targets, and checks what they give.

use std::io::Cursor;

use bytes::Bytes;
use tympan_engine::Codec;
use tympan_rtp::bitstream::Adts;

use crate::Fault;
use crate::container::header;
use crate::video::framing::Framing;

pub fn file(bytes: &[u8]) {
    let verdict = header::inspect(&mut Cursor::new(bytes), bytes.len() as u64);
    assert!(!matches!(verdict, Err(Fault::Unreadable(_))), "memory can always be read");
}

pub fn packet(config: &[u8], bytes: &[u8]) {
    assert!(Adts::find(bytes).is_none_or(|adts| bytes.ends_with(adts.unit)));
    for codec in [Codec::H264, Codec::H265] {
        let frame = Framing::of(codec, config).to_native(Bytes::copy_from_slice(bytes));
        assert!(frame.len() <= 4 * bytes.len());
    }
}
