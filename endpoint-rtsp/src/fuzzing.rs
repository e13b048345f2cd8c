//! Runs this crate's parsers for the fuzz targets, and checks what they give.

use tympan_engine::{Codec, Kind};

use crate::address::Address;
use crate::client::description::Description;
use crate::client::message::{Message, take};
use crate::offer::{Parameters, choose, from_hex, video};

pub fn url(text: &str) {
    if let Ok(address) = Address::parse(text) {
        assert!(address.url.username().is_empty() && address.url.password().is_none());
    }
}

pub fn format_parameters(line: &str) {
    let parameters = Parameters(line);
    parameters.get("config").and_then(from_hex);
    let names = ["sprop-parameter-sets", "sprop-vps", "sprop-sps", "sprop-pps"];
    for codec in [Codec::H264, Codec::H265] {
        assert_eq!(video(codec, &parameters, &names).codec, codec);
    }
}

/// All that a camera sends on its connection.
pub fn answers(bytes: &[u8]) {
    let (mut input, url) = (bytes.into(), "rtsp://camera/live".parse().expect("a URL"));
    while let Ok(Some(message)) = take(&mut input) {
        if let Message::Response(answer) = message
            && let Ok(described) = Description::parse(&url, &answer)
        {
            _ = [Kind::Video, Kind::Audio].map(|kind| choose(&described.streams, kind));
        }
    }
}
