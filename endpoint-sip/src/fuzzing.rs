//! Runs this crate's parsers for the fuzz targets, and checks what they give.

use std::net::Ipv4Addr;

use rsipstack::sip::SipMessage;
use rtp_types::RtpPacket;

use crate::address::{Dialled, user_of};
use crate::media::dtmf::{KeyDetector, key_in_info};
use crate::sdp::{self, Local, Remote};
use crate::stack::{digest, mend, tcp, wire};
use crate::{Account, Digits, normalise_number};

pub fn message(bytes: &[u8]) {
    assert!(tcp::message_size(bytes).is_none_or(|size| size >= 4));
    assert!(wire::with_single_escapes(bytes).len() <= bytes.len());
    assert!(mend::bad_request(bytes).is_none_or(|answer| !answer.is_request()));
    match SipMessage::try_from(&*mend::mended(bytes)) {
        Ok(SipMessage::Request(mut request)) => {
            assert!(!user_of(&request.uri).contains(char::is_control));
            body(sdp::body_of(&request).unwrap_or_default());
            let account = Account::new("alice@provider.invalid", "sesame").expect("it is valid");
            digest::sign(&mut request, &account);
        }
        Ok(SipMessage::Response(mut response)) => digest::simplify_challenges(&mut response),
        Err(_) => body(bytes),
    }
}

fn body(bytes: &[u8]) {
    key_in_info(bytes);
    if let Ok(offer) = Remote::parse(bytes) {
        let answer = Local::new(4_000).answer(Ipv4Addr::LOCALHOST.into(), &offer, false);
        let answer = Remote::parse(&answer).expect("our own answer is usable");
        assert_eq!((answer.audio, answer.keys), (offer.audio, offer.keys));
    }
}

pub fn typed(text: &str) {
    _ = text.parse::<Digits>();
    match Dialled::parse(text) {
        Ok(Dialled::Number(digits)) => assert_eq!(normalise_number(&digits).ok(), Some(digits)),
        Ok(Dialled::Address(uri)) => {
            assert!(!uri.to_string().contains(['\r', '\n', '<', '>', '"']), "it leaves its header");
        }
        Err(_) => {}
    }
}

/// Packets of a header and one event each.
pub fn key_presses(bytes: &[u8]) {
    let mut detector = KeyDetector::default();
    let packets = bytes.chunks(16).filter_map(|packet| RtpPacket::parse(packet).ok());
    for key in packets.filter_map(|packet| detector.hear(&packet)) {
        assert!(key.to_string().parse::<Digits>().is_ok());
    }
}
