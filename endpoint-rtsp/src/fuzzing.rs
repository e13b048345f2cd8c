//! Runs this crate's parsers for the fuzz targets, and checks what they give.

use tympan_engine::Codec;

use crate::address::Address;
use crate::offer::{Parameters, from_hex, video};

pub fn url(text: &str) {
    if let Ok(address) = Address::parse(text) {
        assert!(address.url.username().is_empty() && address.url.password().is_none());
        assert!(!address.censor(text).contains('@'));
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
