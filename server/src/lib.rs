//! The inside of the `tympan` command: configuration, the API and wiring.
//!
//! It is a library only so that the fuzz targets can reach its parsers, and has no API. To embed a
//! server, use the crate `tympan`.

#[cfg(not(unix))]
compile_error!("the server runs on Unix alone: on Windows, use WSL or embed the crate `tympan`");

mod access;
mod acme;
mod api;
mod archive;
mod cluster;
mod command;
mod dates;
mod declared;
mod domain;
mod edge;
mod events;
mod features;
mod files;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod health;
mod hooks;
mod http;
mod logging;
#[cfg(feature = "ffmpeg")]
mod media_folder;
mod metrics;
mod overload;
mod page;
mod remote;
mod serve;
mod services;
mod sessions;
mod settings;
mod signals;
mod sip;
mod store;
mod streams;
#[cfg(feature = "ffmpeg")]
mod tools;
mod viewing;

#[doc(hidden)]
pub use command::run;
