//! A listener that a room is restreamed to.

use std::fmt;

use tympan_engine::EndpointError;
use tympan_streaming::{Feed, InvalidUrl};

use crate::link::Link;
use crate::url::Address;
use crate::{caller, media};

/// The SRT listener of a [`Restream`](crate::Restream). It shows only its host and port.
#[derive(Clone, Debug)]
pub struct Target(Address);

impl Target {
    /// For `srt://HOST:PORT?streamid=ID`, which may also have `passphrase`, `pbkeylen` and `latency`.
    pub fn new(url: &str) -> Result<Self, InvalidUrl> {
        Address::parse(url).map(Self)
    }
}

impl tympan_streaming::Target for Target {
    type Connection = Link;

    async fn connect(&self) -> Result<Link, EndpointError> {
        caller::call(&self.0).await
    }

    async fn send(&self, link: &mut Link, feed: &mut Feed) -> Result<(), EndpointError> {
        media::play(link, feed)
            .await?
            .then_some(())
            .ok_or_else(|| "the listener closed the connection".into())
    }

    async fn close(&self, link: Link) {
        link.finish().await;
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.authority)
    }
}
