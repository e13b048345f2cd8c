//! Runs this crate's parsers for the fuzz targets, and checks what they give.

use tympan_engine::{Codec, Kind};
use tympan_rooms::Purpose;

use crate::address::Address;
use crate::description::Description;
use crate::message::{Message, take};
use crate::offer::{Parameters, choose, from_hex, video};
use crate::server::request::{Wish, knock};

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

/// All that a camera or a client sends on its connection.
pub fn answers(bytes: &[u8]) {
    let (mut input, url) = (bytes.into(), url::Url::parse("rtsp://camera/live").expect("a URL"));
    while let Ok(Some(message)) = take(&mut input) {
        let described = match message {
            Message::Response(answer) => Description::parse(&url, &answer),
            Message::Request(request) => {
                knock(&request, Purpose::Watch);
                Wish::of(&request, true);
                Description::of(&request.body, &url, url.clone())
            }
            Message::Data { .. } => continue,
        };
        if let Ok(described) = described {
            _ = [Kind::Video, Kind::Audio].map(|kind| choose(&described.streams, kind));
        }
    }
}
