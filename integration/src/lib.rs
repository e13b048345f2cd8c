//! The harness for tests with real clients: servers, browsers and all of the test kit.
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

mod agent;
mod browser;
mod caller;
mod events;
mod namespace;
mod page;
mod port;
mod redis;
mod relay;
pub mod rtc;
mod server;
mod signalling;

pub use agent::Agent;
pub use browser::Browser;
pub use caller::{Caller, Person, Route, Sight};
pub use events::EventStream;
pub use namespace::{enter_namespace, is_in_own_network};
pub use page::{Page, Playback, Viewing};
pub use redis::Redis;
pub use relay::{Relay, Shape};
pub use server::Server;
pub use signalling::Signaller;
pub use tympan_testkit::*;
