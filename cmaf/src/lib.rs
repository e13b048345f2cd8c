//! A CMAF muxer: samples in; init segments, chunks and segments out.
//!
//! It packs H.264, H.265, AV1, VP9, AAC and Opus into fragmented MP4 for HLS, DASH, Media Source
//! players and recordings. It does no I/O and reads no clock.
//!
//! A [`Muxer`] has *outputs*, and an output has *tracks*. Every output is an init segment followed
//! by chunks, and a segment is its chunks laid end to end. All outputs are cut into segments at the
//! same instants, and stay legal when tracks start late, slow down, stop or change their format.
//!
//! ```
//! use std::time::Duration;
//! use tympan_cmaf::{Config, Event, Format, Muxer, Sample, Time};
//!
//! let mut muxer = Muxer::new(Config::new().chunks(Duration::from_millis(200)))?;
//! let track = muxer.add_track(Format::opus(2, &[])?);
//!
//! for index in 0..150 {
//!     let silence: &[u8] = &[0xfc, 0xff, 0xfe]; // 20 ms
//!     muxer.push(track, Sample::new(silence, Time::from_ticks(index * 960, 48_000)))?;
//! }
//! muxer.finish();
//!
//! let (mut file, mut segments) = (Vec::new(), 0);
//! while let Some(event) = muxer.pop() {
//!     file.extend_from_slice(event.data());
//!     if let Event::Chunk(chunk) = event {
//!         segments += u32::from(chunk.ends_segment());
//!     }
//! }
//! assert_eq!(segments, 2);
//! # Ok::<(), tympan_cmaf::Error>(())
//! ```

mod config;
mod cut;
mod error;
mod event;
mod format;
mod fragment;
mod fragmenter;
mod header;
mod muxer;
mod output;
mod plan;
mod sample;
mod time;
mod track;

pub use config::Config;
pub use error::Error;
pub use event::{Chunk, Event, Header, OutputId, TrackId};
pub use format::Format;
pub use fragmenter::Fragmenter;
pub use muxer::Muxer;
pub use sample::{Placement, Sample};
pub use time::Time;
