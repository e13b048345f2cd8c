//! MPEG-TS, by ITU-T H.222.0. It does no I/O.

mod demux;
mod mux;
mod pes;
mod tables;
#[cfg(test)]
mod tests;

pub(crate) use self::demux::Demuxer;
pub(crate) use self::mux::Muxer;

pub(crate) const PACKET_SIZE: usize = 188;
const SYNC: u8 = 0x47;
const PAT_PID: u16 = 0;
/// In the word with the PID.
const UNIT_START: u16 = 0x4000;
/// Of an adaptation field.
const RANDOM_ACCESS: u8 = 0x40;
