//! Runs this crate's parsers for the fuzz targets, and checks what they give.

use tympan_engine::Codec;

use crate::Limits;
use crate::forward::tcp::framed::datagrams;
use crate::peer::protocol::Request;
use crate::picture_ids::PictureIds;
use crate::sdp::{self, Credentials, Role, call};
use crate::session::temporal::UpSwitch;

pub fn offer(text: &str) {
    for role in [Role::Publisher, Role::Viewer] {
        if let Ok(prepared) = sdp::prepare_offer(text, role) {
            check_prepared(&prepared);
        }
    }
    if let Ok(first) = call::prepare_offer(text, &call::History::default()) {
        check_prepared(&first.text);
        _ = call::prepare_offer(text, &first.history);
        _ = call::put_first(&first.text, &[("1".into(), Codec::H264)]);
    }
    if let Ok(Some(credentials)) = Credentials::find(text) {
        let fragment = sdp::restart_fragment(&sdp::end_candidates(text), &credentials);
        assert!(fragment.contains(&format!("a=ice-pwd:{}\r\n", credentials.password)));
    }
}

/// A candidate that reached the stack could make it send to an address of the peer's choosing.
fn check_prepared(offer: &str) {
    assert!(offer.starts_with("v=0\r\n"));
    assert!(!offer.split(['\r', '\n']).any(|line| line.starts_with("a=candidate:")));
}

pub fn signalling(text: &str) {
    let parsed = Request::parse(text, &Limits::default());
    assert!(parsed.about.is_none_or(|name| name.len() <= text.len()));
    assert!(parsed.request.is_err() || text.trim_start().starts_with(['{', '[']));
}

pub fn tcp_stream(bytes: &[u8]) {
    assert!(datagrams(bytes).map(|datagram| 2 + datagram.len()).sum::<usize>() <= bytes.len());
}

pub fn payload(bytes: &[u8]) {
    for codec in [Codec::Vp8, Codec::Vp9] {
        UpSwitch::parse(codec, bytes);
        if let Some(ids) = PictureIds::parse(codec, bytes).filter(|_| codec == Codec::Vp9) {
            assert_eq!(*ids.write_into_vp9(bytes), *bytes);
        }
    }
}
