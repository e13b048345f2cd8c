//! What the fuzz targets do with the server's parsers. A panic is a finding.

use std::path::Path;

use axum::extract::Request;
use clap::FromArgMatches;
use serde_json::Value;

use crate::api::{NewEndpoint, NewRoom};
use crate::declared::DeclaredRooms;
use crate::http::PathPrefix;
use crate::settings::{Settings, SettingsFile, text};

/// A settings file. What it accepts, the flags must accept too.
pub fn settings_file(bytes: &[u8]) {
    let file = text::decode(bytes);
    let Ok(file) = file.and_then(|text| SettingsFile::parse(Path::new("a/b.toml"), &text)) else {
        return;
    };
    let flags = file.apply_to(Settings::flags()).try_get_matches_from([""; 0]).unwrap();
    Settings::from_arg_matches(&flags).unwrap();
    _ = DeclaredRooms::new(file.rooms);
}

/// The body that makes a room or an endpoint, or the record that keeps them.
pub fn body(bytes: &[u8]) {
    _ = crate::store::Record::parse(bytes);
    if let Ok(body) = serde_json::from_slice::<Value>(bytes) {
        _ = NewRoom::parse(body.clone());
        _ = NewEndpoint::parse(body);
    }
}

/// A request's target and token.
pub fn request(text: &str) {
    let (target, token) = text.split_once('\n').unwrap_or((text, ""));
    if let Ok(mut request) = Request::get(target).header("authorization", token).body(().into()) {
        let prefix: PathPrefix = "/media".parse().unwrap();
        prefix.take_off(&mut request);
        prefix.note_public_path(&mut request);
        crate::access::fuzzing::request(&request);
    }
}

/// The values of flags and variables that have a syntax of their own.
pub fn typed(text: &str) {
    if let Ok(prefix) = text.parse::<PathPrefix>() {
        assert_eq!(prefix.as_str().parse::<PathPrefix>().unwrap().as_str(), prefix.as_str());
    }
    crate::access::fuzzing::keys(text);
    _ = crate::dates::parse(text).map(crate::dates::text);
    _ = text.parse::<tympan::export::hls::Segment>().map(|segment| segment.range());
    _ = (crate::sip::line::port_range(text), crate::sip::switchboard::route(text));
    _ = (crate::tools::typed::size(text), crate::tools::typed::is_camera(text));
}
