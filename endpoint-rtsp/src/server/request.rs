//! What a client asks for.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use percent_encoding::percent_decode_str;
use tympan_rooms::Purpose;
use tympan_streaming::Knock;
use url::Url;

use crate::message::{Request, first_of_range, parameter};

/// Digest would need the password on our side, and we know a token only by its signature. FFmpeg cuts
/// a password at about 120 characters, so a token may be in the query too.
pub(crate) fn knock(request: &Request, purpose: Purpose) -> Knock {
    let url = Url::parse(request.url()).ok();
    let room = percent_decode_str(url.as_ref().map_or("", |it| it.path().trim_matches('/')))
        .decode_utf8_lossy();
    let query = |wanted: &str| {
        let (_, value) = url.as_ref()?.query_pairs().find(|(name, _)| name == wanted)?;
        Some(value.into_owned())
    };
    let password = || {
        let (scheme, encoded) = request.header("authorization")?.split_once(' ')?;
        let pair = String::from_utf8(STANDARD.decode(encoded.trim()).ok()?).ok()?;
        Some(pair.split_once(':').filter(|_| scheme.eq_ignore_ascii_case("basic"))?.1.to_owned())
    };
    Knock::new("rtsp", &room, purpose, &query("token").or_else(password).unwrap_or_default())
        .watching(query("from").as_deref())
}

/// How a client would have a stream carried (§12.39).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wish {
    /// With the channel for RTP, if it names one.
    Interleaved(Option<u8>),
    /// With its port for RTP.
    Udp(u16),
}

impl Wish {
    /// The first that can be met.
    pub(crate) fn of(request: &Request, has_udp: bool) -> Option<Self> {
        request.header("transport")?.split(',').filter(|it| !it.contains("multicast")).find_map(
            |spec| match spec.split(';').next()?.trim() {
                "RTP/AVP/TCP" => {
                    Some(Self::Interleaved(parameter(spec, "interleaved").and_then(first_of_range)))
                }
                "RTP/AVP" | "RTP/AVP/UDP" if has_udp => {
                    first_of_range(parameter(spec, "client_port")?).map(Self::Udp)
                }
                _ => None,
            },
        )
    }
}
