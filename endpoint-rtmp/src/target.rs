//! A server that a room is restreamed to.

use std::fmt;

use tympan_engine::EndpointError;
use tympan_net::Duplex;
use tympan_streaming::{Feed, InvalidUrl};
use url::Url;

use crate::client::Client;
use crate::flv::Muxer;

/// The RTMP or RTMPS server of a [`Restream`](crate::Restream). It shows only its host and port.
#[derive(Clone)]
pub struct Target {
    host: String,
    port: u16,
    is_secure: bool,
    /// The URL up to the key.
    base: String,
    app: String,
    key: String,
}

impl Target {
    /// For `rtmp://HOST/APP/KEY` or `rtmps://HOST/APP/KEY`: a service's server address, a slash, and
    /// the stream key.
    pub fn new(url: &str) -> Result<Self, InvalidUrl> {
        let text = url.trim();
        let url = Url::parse(text).map_err(|_| InvalidUrl("it is malformed"))?;
        let is_secure = match url.scheme() {
            "rtmps" if !cfg!(feature = "tls") => {
                return Err(InvalidUrl("RTMP over TLS needs the feature `rtmps`"));
            }
            scheme @ ("rtmp" | "rtmps") => scheme == "rtmps",
            _ => return Err(InvalidUrl("it must begin with rtmp:// or rtmps://")),
        };
        if !url.username().is_empty() || url.password().is_some() {
            return Err(InvalidUrl("RTMP has a stream key in place of a user name and password"));
        }
        // As typed, since a key is not percent-decoded, and its query may have slashes.
        let path = text.splitn(4, '/').nth(3).unwrap_or_default();
        let (app, key) = match path.split('?').next().and_then(|it| it.rfind('/')) {
            Some(slash) => (&path[..slash], &path[slash + 1..]),
            None if path.is_empty() => return Err(InvalidUrl("it must end with /APP/KEY")),
            None => (path, ""),
        };
        Ok(Self {
            host: url.host_str().ok_or(InvalidUrl("it has no host"))?.into(),
            port: url.port().unwrap_or(if is_secure { 443 } else { 1_935 }),
            is_secure,
            base: text[..text.len() - path.len() + app.len()].into(),
            app: app.into(),
            key: key.into(),
        })
    }

    async fn dial(&self) -> Result<Box<dyn Duplex>, EndpointError> {
        let stream = tympan_net::connect(&self.to_string()).await;
        let stream = stream.map_err(|error| format!("the server is unreachable: {error}"))?;
        #[cfg(feature = "tls")]
        if self.is_secure {
            let secured = tympan_net::connect_tls(&self.host, stream).await;
            return Ok(secured.map_err(|error| format!("TLS with the server failed: {error}"))?);
        }
        Ok(Box::new(stream))
    }
}

impl tympan_streaming::Target for Target {
    type Connection = Client;

    async fn connect(&self) -> Result<Client, EndpointError> {
        Client::publish(self.dial(), [&self.base, &self.app, &self.key]).await
    }

    async fn send(&self, client: &mut Client, feed: &mut Feed) -> Result<(), EndpointError> {
        let mut muxer = Muxer::default();
        muxer.begin(&feed.formats(), |message| client.send(message));
        loop {
            tokio::select! {
                command = client.next_command() => drop(command?),
                next = feed.next() => {
                    let Some((origin, units)) = next else { return Ok(()) };
                    units.iter().for_each(|unit| muxer.push(unit, origin, |message| client.send(message)));
                    client.connection.flush().await.map_err(|error| format!("the connection broke: {error}"))?;
                }
            }
        }
    }

    async fn close(&self, client: Client) {
        client.close().await;
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

impl fmt::Debug for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{self}", if self.is_secure { "rtmps" } else { "rtmp" })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_key_is_what_follows_the_last_slash_of_the_path() {
        for (url, base, app, key) in [
            (" rtmp://a.example/live2/ab-cd\n", "rtmp://a.example/live2", "live2", "ab-cd"),
            ("rtmp://[::1]:19/a/b/c?s=x/y%2F", "rtmp://[::1]:19/a/b", "a/b", "c?s=x/y%2F"),
            ("rtmp://a.example/show", "rtmp://a.example/show", "show", ""),
        ] {
            let target = Target::new(url).unwrap();
            assert_eq!([&*target.base, &target.app, &target.key], [base, app, key]);
            assert!(!format!("{target} {target:?}").contains(app));
        }
        assert!(Target::new("rtmp://a.example").is_err() && Target::new("http://a/b/c").is_err());
    }
}
