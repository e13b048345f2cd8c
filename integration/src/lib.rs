//! The harness for tests with real clients: servers, programs, clips and a browser.
//!
//! Everything here panics with an explanation instead of returning an error, and whatever it
//! starts ends when its value is dropped.
//!
//! ```no_run
//! use tympan_integration::{Browser, Server};
//!
//! # async fn test() {
//! let browser = Browser::launch().await;
//! let server = Server::open().await;
//! let _publisher = browser.publish(&server.url("/rooms/r/whip")).await;
//! let viewer = browser.play_whep(&server.url("/rooms/r/whep")).await;
//! viewer.sees_and_hears_test_card().await;
//! # }
//! ```

mod browser;
mod caller;
pub mod clips;
mod minio;
mod namespace;
mod page;
mod port;
mod process;
pub mod programs;
mod redis;
mod relay;
pub mod rtc;
mod server;
mod signalling;
mod waiting;

pub use browser::Browser;
pub use caller::{Caller, Person, Route, Sight};
pub use minio::Minio;
pub use namespace::enter_namespace;
pub use page::{Page, Playback};
pub use process::{Finished, Process, run};
pub use redis::Redis;
pub use relay::{Relay, Shape};
pub use server::{App, Server, free_port, http};
pub use signalling::Signaller;
pub use waiting::{PATIENCE, RealTime, real_time, wait_for, wait_until, within};
