//! Runs this crate's parsers for the fuzz targets, and checks what they give.

use std::time::{Duration, Instant};

use tympan_engine::{Codec, Kind};
use tympan_rtp::srtp::{Encryptor, Profile};

use crate::Limits;
use crate::forward::tcp::framed::datagrams;
use crate::layering::Layering;
use crate::peer::protocol::Request;
use crate::picture_ids::PictureIds;
use crate::sdp::{self, Credentials, Role, call};
use crate::send::{Agreement, Demand, Extensions, OutgoingRtp, PayloadFormat, Sender};
use crate::session::temporal::UpSwitch;
use crate::turn::allocation::{Allocation, Step, message_size};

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
    Layering::of_vp9(bytes);
    for codec in [Codec::Vp8, Codec::Vp9] {
        UpSwitch::parse(codec, bytes);
        if let Some(ids) = PictureIds::parse(codec, bytes) {
            let mut copy = bytes.to_vec();
            ids.write_into(&mut copy);
            assert_eq!(copy, bytes);
        }
    }
}

/// Each 64 bytes are RTCP from a viewer, between two frames that it is sent. The SSRC `ours` is
/// that of its stream.
pub fn feedback(bytes: &[u8]) {
    let mut now = Instant::now();
    let mut sender = Sender::new(now);
    sender.set_sections(vec![Some(Agreement {
        mid: "0".into(),
        kind: Kind::Video,
        is_sent: true,
        formats: vec![PayloadFormat { number: 96, has_nack: true, rtx: Some(97), red: None }],
        extensions: Extensions { twcc: Some(3), ..Extensions::default() },
    })]);
    sender.set_demand(Demand { spent: 500_000, wanted: 2_000_000 });
    let ssrc = sender.sources(0).expect("a stream").ssrc.to_be_bytes();
    let mut srtp = Encryptor::new(Profile::Aes128Gcm, &[0; 28]).expect("a key");
    for (sequence, rtcp) in (0..).zip(bytes.chunks(64)) {
        let packet = OutgoingRtp {
            payload_type: 96,
            payload: [0; 1_000].into(),
            sequence,
            timestamp: 0,
            marker: true,
            audio_level: None,
            rotation: None,
            ids: None,
        };
        sender.write(0, packet, now);
        let next = sender.send(&mut srtp, now, &mut |datagram| assert!(datagram.len() < 1_100));
        assert!(next.is_none_or(|next| next > now));
        now += Duration::from_millis(20);
        let words = rtcp.chunks(4).flat_map(|word| if word == b"ours" { &ssrc } else { word });
        sender.receive(&Vec::from_iter(words.copied()), now);
        assert!(sender.estimate().is_some_and(|estimate| estimate > 0));
    }
    sender.receive(bytes, now);
}

/// What a TURN client sends once it has an allocation.
pub fn turn(mut stream: &[u8]) {
    let mut allocation = Allocation::new([7; 16].into(), ([127, 0, 0, 1], 8_189).into(), 9);
    while let Some(message) = message_size(stream).and_then(|size| stream.split_off(..size)) {
        let mut out = Vec::new();
        if let Step::Relay(data) = allocation.take(message, &mut out) {
            allocation.wrap(data, &mut out);
        }
        assert!(out.is_empty() || message_size(&out) == Some(out.len()));
    }
}
