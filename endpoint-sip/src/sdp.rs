//! Offers and answers (RFC 3264) for one stream of audio.

use std::fmt::Write;
use std::net::{IpAddr, SocketAddr};

use rsipstack::sip::prelude::HeadersExt;
use rsipstack::sip::{Header, Request};
use sdp_types::{Attribute, Media, Session};
use tympan_rtp::{G711, G722};

use crate::crypto::Crypto;

/// What we offer, best first. Each clock rate has its own payload type for DTMF.
const OFFERED: [(u8, Payload); 6] = [
    (111, Payload::Audio(Coding::Opus)),
    (9, Payload::Audio(Coding::G722)),
    (8, Payload::Audio(Coding::G711(G711::ALaw))),
    (0, Payload::Audio(Coding::G711(G711::MuLaw))),
    (101, Payload::Keys(8_000)),
    (110, Payload::Keys(48_000)),
];
const DIRECTIONS: [&str; 4] = ["inactive", "sendonly", "recvonly", "sendrecv"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Coding {
    Opus,
    G722,
    G711(G711),
}

impl Coding {
    /// Samples a second.
    pub(crate) fn rate(self) -> u32 {
        if self == Self::G722 { G722::RATE } else { self.clock_rate() }
    }

    /// RTP ticks a second, which for G.722 are not its samples (RFC 3551 §4.5.2).
    pub(crate) fn clock_rate(self) -> u32 {
        if self == Self::Opus { 48_000 } else { 8_000 }
    }
}

/// What a payload type stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Payload {
    Audio(Coding),
    /// RFC 4733's events, at this clock rate.
    Keys(u32),
}

impl Payload {
    fn name(self) -> String {
        match self {
            Self::Audio(Coding::Opus) => "opus/48000/2".into(),
            Self::Audio(Coding::G722) => "G722/8000".into(),
            Self::Audio(Coding::G711(G711::ALaw)) => "PCMA/8000".into(),
            Self::Audio(Coding::G711(G711::MuLaw)) => "PCMU/8000".into(),
            Self::Keys(rate) => format!("telephone-event/{rate}"),
        }
    }

    fn of(number: u8, media: &Media) -> Option<Self> {
        let mapped = values(&media.attributes, "rtpmap").find_map(|map| {
            map.split_once(' ').filter(|(mapped, _)| mapped.parse() == Ok(number)).map(|map| map.1)
        });
        let is_it = |&(ours, payload): &(u8, Self)| match mapped.map(str::trim) {
            Some(name) => {
                let name = name.strip_suffix("/1").unwrap_or(name);
                name.eq_ignore_ascii_case(&payload.name())
            }
            None => number == ours && number < 96,
        };
        OFFERED.into_iter().find(is_it).map(|(_, payload)| payload)
    }
}

fn values<'a>(attributes: &'a [Attribute], name: &'a str) -> impl Iterator<Item = &'a str> {
    let named = attributes.iter().filter(move |each| each.attribute == name);
    named.filter_map(|each| each.value.as_deref())
}

/// The far end's offer or answer.
#[derive(Clone, Debug)]
pub(crate) struct Remote {
    /// `None` if it is a name.
    pub(crate) address: Option<SocketAddr>,
    pub(crate) rtcp_port: Option<u16>,
    pub(crate) sends: bool,
    pub(crate) receives: bool,
    /// Its first choice of those that we have.
    pub(crate) audio: (u8, Coding),
    /// The payload type and clock rate for DTMF.
    pub(crate) keys: Option<(u8, u32)>,
    /// The first of its SRTP keys that we can use.
    pub(crate) crypto: Option<Crypto>,
    /// Whether its stream is `RTP/SAVP`. Some phones offer keys under `RTP/AVP`, and do without.
    is_savp: bool,
    payloads: Vec<(u8, Payload)>,
    /// The lines that turn down its other streams: those before ours, and those after.
    declined: [String; 2],
}

impl Remote {
    pub(crate) fn parse(body: &[u8]) -> Result<Self, &'static str> {
        // The parser panics at some of the lines that are not `x=value`, and passes over others.
        let is_field = |line: &&[u8]| line.iter().position(|byte| *byte == b'=') == Some(1);
        let fields: Vec<_> = body.split_inclusive(|byte| *byte == b'\n').filter(is_field).collect();
        let session = Session::parse(&fields.concat()).or(Err("its SDP is malformed"))?;
        let streams = (0..session.medias.len()).filter_map(|at| Self::stream(&session, at));
        let best = streams.min_by_key(|stream| stream.crypto.is_none());
        best.ok_or(
            "it has no Opus, G.722, PCMA or PCMU, in RTP or in SRTP with a key that we can use",
        )
    }

    fn stream(session: &Session, at: usize) -> Option<Self> {
        let media = &session.medias[at];
        let crypto = values(&media.attributes, "crypto").find_map(Crypto::parse);
        let is_savp = media.proto == "RTP/SAVP";
        let is_spoken = if is_savp { crypto.is_some() } else { media.proto == "RTP/AVP" };
        if media.media != "audio" || !is_spoken || media.port == 0 {
            return None;
        }
        let numbers = media.fmt.split_whitespace().take(64).filter_map(|word| word.parse().ok());
        let numbers = numbers.filter(|number| *number < 128);
        let payloads: Vec<_> = numbers.filter_map(|n| Some((n, Payload::of(n, media)?))).collect();
        let audio = payloads.iter().find_map(|&(number, payload)| match payload {
            Payload::Audio(coding) => Some((number, coding)),
            Payload::Keys(_) => None,
        })?;
        let keys = payloads.iter().filter_map(|&(number, payload)| match payload {
            Payload::Keys(rate) => Some((number, rate)),
            Payload::Audio(_) => None,
        });
        let keys = keys.min_by_key(|(_, rate)| *rate != audio.1.clock_rate());

        let connection = media.connections.first().or(session.connection.as_ref())?;
        let ip = connection.connection_address.trim().parse::<IpAddr>().ok();
        let mut attributes = media.attributes.iter().chain(&session.attributes);
        let direction = attributes
            .find_map(|each| DIRECTIONS.iter().position(|name| *name == each.attribute.trim()))
            .unwrap_or(3);
        let rtcp = values(&media.attributes, "rtcp").next();
        let decline =
            |media: &Media| format!("m={} 0 {} {}\r\n", media.media, media.proto, media.fmt);
        Some(Self {
            address: ip.map(|ip| SocketAddr::new(ip, media.port)),
            rtcp_port: rtcp.and_then(|rtcp| rtcp.split(' ').next()?.parse().ok()),
            sends: direction & 1 != 0,
            // This address once meant hold (RFC 3264 §8.4).
            receives: direction & 2 != 0 && !ip.is_some_and(|ip| ip.is_unspecified()),
            audio,
            keys,
            crypto,
            is_savp,
            payloads,
            declined: [&session.medias[..at], &session.medias[at + 1..]]
                .map(|others| others.iter().map(decline).collect()),
        })
    }
}

/// Our side of the session.
pub(crate) struct Local {
    port: u16,
    id: u32,
    version: u32,
    /// The latest description, after its origin line.
    described: String,
    /// The payload types that we have said we take.
    payloads: Vec<(u8, Payload)>,
    /// The SRTP keys in the latest description.
    crypto: Vec<Crypto>,
}

impl Local {
    pub(crate) fn new(port: u16) -> Self {
        let (id, described) = (fastrand::u32(..1 << 31), String::new());
        Self { port, id, version: 0, described, payloads: Vec::new(), crypto: Vec::new() }
    }

    /// Has the first offer of a call demand SRTP, with new keys, or not.
    pub(crate) fn demand_srtp(&mut self, demands: bool) {
        self.crypto = if demands { Crypto::offers() } else { Vec::new() };
    }

    /// Refuses a far end that leaves out the SRTP which we have offered or agreed to.
    pub(crate) fn check(&self, remote: Remote) -> Result<Remote, &'static str> {
        let is_stripped = remote.crypto.is_none() && !self.crypto.is_empty();
        if is_stripped { Err("it has no SRTP") } else { Ok(remote) }
    }

    /// What we send with, and what the far end does.
    pub(crate) fn keys(&self, remote: &Remote) -> Option<[Crypto; 2]> {
        let theirs = remote.crypto.clone()?;
        Some([self.crypto.iter().find(|ours| ours.profile == theirs.profile)?.clone(), theirs])
    }

    /// Within a call, only what was agreed is offered again, so that payload types keep their sense.
    pub(crate) fn offer(&mut self, ip: IpAddr, agreed: Option<&Remote>, holds: bool) -> Vec<u8> {
        if let Some(agreed) = agreed {
            self.crypto = Vec::from_iter(self.keys(agreed).map(|[ours, _]| ours));
        }
        self.describe(ip, agreed, true, !holds)
    }

    pub(crate) fn answer(&mut self, ip: IpAddr, offer: &Remote, holds: bool) -> Vec<u8> {
        // The key stays for as long as the suite does, since many phones take no new one.
        let kept = self.keys(offer).map(|[ours, theirs]| Crypto { tag: theirs.tag, ..ours });
        let new = || offer.crypto.as_ref().map(|theirs| Crypto::new(theirs.tag, theirs.profile));
        self.crypto = Vec::from_iter(kept.or_else(new));
        self.describe(ip, Some(offer), offer.receives, offer.sends && !holds)
    }

    /// What a payload type that arrives stands for. Some phones send with their own numbers.
    pub(crate) fn payloads(&self, remote: &Remote) -> Vec<(u8, Payload)> {
        [&self.payloads[..], &remote.payloads].concat()
    }

    fn describe(
        &mut self,
        ip: IpAddr,
        remote: Option<&Remote>,
        sends: bool,
        takes: bool,
    ) -> Vec<u8> {
        self.payloads = remote.map_or(OFFERED.into(), |remote| {
            let keys = remote.keys.map(|(number, rate)| (number, Payload::Keys(rate)));
            [(remote.audio.0, Payload::Audio(remote.audio.1))].into_iter().chain(keys).collect()
        });
        let [before, after] = remote.map(|remote| remote.declined.clone()).unwrap_or_default();
        let place = format!("IN IP{} {ip}", if ip.is_ipv4() { 4 } else { 6 });
        let numbers: String =
            self.payloads.iter().map(|(number, _)| format!(" {number}")).collect();
        let mut text = format!("s=-\r\nc={place}\r\nt=0 0\r\n{before}");
        let is_savp = remote.map_or(!self.crypto.is_empty(), |remote| remote.is_savp);
        let protocol = if is_savp { "RTP/SAVP" } else { "RTP/AVP" };
        _ = write!(text, "m=audio {} {protocol}{numbers}\r\n", self.port);
        text.extend(self.crypto.iter().map(Crypto::line));
        for (number, payload) in &self.payloads {
            _ = write!(text, "a=rtpmap:{number} {}\r\n", payload.name());
            _ = match payload {
                Payload::Audio(Coding::Opus) => write!(text, "a=fmtp:{number} useinbandfec=1\r\n"),
                Payload::Keys(_) => write!(text, "a=fmtp:{number} 0-15\r\n"),
                Payload::Audio(_) => Ok(()),
            };
        }
        let direction = DIRECTIONS[usize::from(sends) | usize::from(takes) << 1];
        _ = write!(text, "a=ptime:20\r\na={direction}\r\n{after}");
        self.version += u32::from(text != self.described);
        self.described = text;
        format!("v=0\r\no=- {} {} {place}\r\n{}", self.id, self.version, self.described).into()
    }
}

pub(crate) fn content_type() -> Header {
    Header::ContentType("application/sdp".into())
}

/// The session description of a request that has one. Carriers put it among other parts.
pub(crate) fn body_of(request: &Request) -> Option<&[u8]> {
    let body = &request.body[..];
    let find = |body: &[u8], text: &[u8]| body.windows(text.len()).position(|at| at == text);
    let kind = request.header_value("Content-Type").unwrap_or_default().to_ascii_lowercase();
    if !kind.starts_with("multipart/") {
        return Some(body).filter(|body| !body.trim_ascii().is_empty());
    }
    let part = &body[find(body, b"\r\n\r\nv=0")? + 4..];
    Some(&part[..find(part, b"\r\n--").unwrap_or(part.len())])
}
