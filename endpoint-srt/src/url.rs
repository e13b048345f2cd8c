//! A listener's address, as libsrt's tools and FFmpeg write it.

use std::fmt;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use tympan_streaming::InvalidUrl;

use crate::protocol::crypto::{KEY_SIZES, Passphrase};
use crate::protocol::handshake::DEFAULT_LATENCY;

const LONGEST_STREAM_ID: usize = 512;
/// FFmpeg and OBS count the latency in microseconds, and libsrt's tools in milliseconds. No value
/// makes sense in both.
const LEAST_MICROSECONDS: u64 = 20_000;

/// Shows only its host and port.
#[derive(Clone)]
pub(crate) struct Address {
    pub(crate) authority: String,
    pub(crate) stream_id: String,
    pub(crate) passphrase: Option<Passphrase>,
    pub(crate) key_size: Option<usize>,
    pub(crate) latency: Duration,
}

impl Address {
    /// A stream id may begin with `#`, so this is no URL to a parser of those.
    pub(crate) fn parse(text: &str) -> Result<Self, InvalidUrl> {
        let rest =
            text.trim().strip_prefix("srt://").ok_or(InvalidUrl("it must begin with srt://"))?;
        let (authority, query) = rest.split_once('?').unwrap_or((rest, ""));
        let authority = authority.trim_end_matches('/');
        let is_plain = |host: &str| !host.is_empty() && !host.contains(['/', '@', '#', ' ']);
        if !authority
            .rsplit_once(':')
            .is_some_and(|(host, port)| is_plain(host) && port.parse::<u16>().is_ok())
        {
            return Err(InvalidUrl("it must be srt://HOST:PORT, with any options after a ?"));
        }
        let mut address = Self {
            authority: authority.into(),
            stream_id: String::new(),
            passphrase: None,
            key_size: None,
            latency: DEFAULT_LATENCY,
        };
        for (name, value) in query.split('&').filter_map(|pair| pair.split_once('=')) {
            let value = &*percent_decode_str(value).decode_utf8_lossy();
            match (name, value.parse::<u64>()) {
                ("streamid", _) if value.len() <= LONGEST_STREAM_ID => {
                    address.stream_id = value.into()
                }
                ("streamid", _) => return Err(InvalidUrl("its stream id is over 512 bytes")),
                ("passphrase", _) => {
                    address.passphrase = Some(
                        Passphrase::new(value)
                            .map_err(|_| InvalidUrl("its passphrase must have 10 to 80 bytes"))?,
                    );
                }
                ("pbkeylen", Ok(size)) if size == 0 || KEY_SIZES.contains(&(size as usize)) => {
                    address.key_size = Some(size as usize).filter(|it| *it > 0)
                }
                ("pbkeylen", _) => return Err(InvalidUrl("its pbkeylen must be 16, 24 or 32")),
                ("latency", Ok(number @ ..LEAST_MICROSECONDS)) => {
                    address.latency = Duration::from_millis(number)
                }
                ("latency", Ok(number @ ..=20_000_000)) => {
                    address.latency = Duration::from_micros(number)
                }
                ("latency", _) => {
                    return Err(InvalidUrl(
                        "its latency must be a number of milliseconds, under 20000",
                    ));
                }
                ("mode", _) if value != "caller" => {
                    return Err(InvalidUrl("its mode must be caller"));
                }
                ("mode" | "pkt_size" | "transtype", _) => {}
                _ => {
                    return Err(InvalidUrl(
                        "its options may be streamid, passphrase, pbkeylen and latency",
                    ));
                }
            }
        }
        Ok(address)
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.authority)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn options_are_read_as_ffmpeg_and_libsrt_write_them() {
        for query in [
            "streamid=#!::r=a,m=publish&latency=300",
            "latency=300000&streamid=%23!::r=a,m=publish&mode=caller",
        ] {
            let address = Address::parse(&format!("srt://[::1]:9000/?{query}")).unwrap();
            assert_eq!(
                (&*address.stream_id, address.latency.as_millis()),
                ("#!::r=a,m=publish", 300)
            );
            assert_eq!(format!("{address:?}"), "[::1]:9000");
        }
        for url in [
            "srt://a",
            "udp://a:1",
            "srt://a:1?passphrase=short",
            "srt://a:1?stream_id=x",
            "srt://:1?mode=listener",
        ] {
            assert!(Address::parse(url).is_err(), "{url}");
        }
    }
}
