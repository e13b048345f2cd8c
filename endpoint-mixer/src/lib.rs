//! Mixes the tracks of a Tympan room into one stream.
//!
//! A [`Mixer`] publishes one derived video track and one derived audio track. Endpoints that read
//! everything pass over derived tracks, so a reader names the mixer.
//!
//! ```
//! use tympan_endpoint_mixer::{Mixer, Preset};
//! use tympan_engine::testing::{Probe, Synthetic};
//! use tympan_engine::{Engine, Selection};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), tympan_engine::EndpointError> {
//! let engine = Engine::new();
//! engine.add_endpoint("ada", Synthetic::new().video().audio())?;
//! engine.add_endpoint("bo", Synthetic::new().video().audio())?;
//! engine.add_endpoint("mix", Mixer::new().size(640, 360).layout(Preset::Speaker))?;
//!
//! let viewer = Probe::new().selection(Selection::endpoints(["mix"]));
//! engine.add_endpoint("viewer", viewer.clone())?;
//! viewer.wait_for(|reading| reading.track.format().width == 640 && reading.frames() > 0).await;
//! # Ok(())
//! # }
//! ```

mod compositor;
mod inputs;
mod layout;
mod look;
mod messages;
mod mixer;
mod output;
mod overload;
mod paint;
mod schedule;
mod session;
mod settings;
mod subtitles;

pub use layout::{Input, Layout, Preset, Tile};
pub use look::{Backdrop, Look, NameTags, Overlay};
pub use messages::{Command, Notice};
pub use mixer::Mixer;
pub use settings::SettingError;
pub use tympan_media::{Colour, Font, Image, Rect};
