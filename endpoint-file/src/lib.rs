//! Plays a media file into a Tympan room.
//!
//! A [`FileSource`] publishes the video and the audio of an MP4, MOV, Matroska, WebM, MPEG-TS, Ogg,
//! ADTS, WAV or Annex B file. What the engine can carry passes through as it is, and other audio is
//! decoded to PCM.
//!
//! FFmpeg's libraries, 5.1 or newer, read the file. They are given its bytes and can open nothing
//! else. Opening the first file turns FFmpeg's log off for the whole process.
//!
//! ```
//! use tympan_endpoint_file::{Begin, Command, FileSource};
//! use tympan_engine::Engine;
//! use tympan_engine::testing::Probe;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), tympan_engine::EndpointError> {
//! # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../server/assets/demo.mp4");
//! let source = FileSource::new(path).looped(true).begin(Begin::OnCommand);
//! source.check().await?;
//!
//! let (engine, viewer) = (Engine::new(), Probe::new());
//! engine.add_endpoint("viewer", viewer.clone())?;
//! let talk = engine.add_endpoint("talk", source)?;
//! talk.send(Command::Start).await?;
//! viewer.wait_for(|reading| reading.frames() > 0).await;
//! # Ok(())
//! # }
//! ```

mod audio;
mod container;
mod error;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod interleave;
mod player;
mod reader;
mod sample;
mod source;
mod subtitles;
mod track;
mod video;

pub use error::{Fault, FileError};
pub use source::{Begin, Command, FileInfo, FileSource, Notice};
