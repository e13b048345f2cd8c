//! A black picture, for video that has not begun or has been switched off.
//!
//! A player cannot add or drop a track once it plays, but it can change one. The bytes are one 320×180
//! frame from x264, in the constrained baseline profile.

use bytes::Bytes;
use tympan_cmaf::Format;

const CONFIG: &[u8] = b"\x01\x42\xc0\x0c\xff\xe1\x00\x19\x67\x42\xc0\x0c\xd9\x01\x41\x9f\x9f\x01\
    \x10\x00\x00\x03\x00\x10\x00\x00\x03\x03\x20\xf1\x42\xa4\x80\x01\x00\x05\x68\xcb\x81\x12\xc8";

pub(super) fn black_keyframe() -> Result<(Format, Bytes), tympan_cmaf::Error> {
    let frame = [
        b"\x00\x00\x00\xc2\x65\x88\x84\x3f\x26\x28\x00\x08\x6f".as_slice(),
        &[0xc9; 19],
        &b"\xd7\x5d\x75".repeat(55),
        b"\xe0",
    ];
    Ok((Format::h264(CONFIG, 320, 180)?, frame.concat().into()))
}
