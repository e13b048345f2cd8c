//! A WebRTC client that publishes by WHIP and views by WHEP, and misbehaves on request.
//!
//! It packetizes and assembles frames with str0m's code, so it shares no mistake with `tympan-rtp`.
//!
//! ```no_run
//! use tympan::Codec;
//! use tympan_integration::rtc::{Client, Clip};
//!
//! # async fn test(whip: &str, whep: &str) {
//! let clip = Clip::of(Codec::Vp8).await;
//! let _publisher = Client::publish(whip, [clip.track()]).await;
//! let viewer = Client::view(whep).await;
//! clip.assert_decodes(&viewer.plays(&clip, 30).await).await;
//! # }
//! ```

mod client;
mod clip;
mod connection;
mod decode;
mod link;
mod log;
mod offer;
mod peer;
mod session;
mod socket;
mod track;

pub use client::Client;
pub use clip::{Clip, Recipe};
pub use connection::Connection;
pub use decode::{decode, decoded_hashes};
pub use link::Fate;
pub use log::{Frame, Log, Packet, SenderReport};
pub use offer::{Offer, attribute};
pub use session::{Session, post_offer};
use socket::Datagram;
pub use track::Track;
