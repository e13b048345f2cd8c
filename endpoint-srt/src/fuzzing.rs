//! Runs this crate's parsers for the fuzz targets.

use std::time::Duration;

use tokio::time::Instant;
use tympan_streaming::Demuxed;

use crate::protocol::handshake::Handshake;
use crate::protocol::packet::Sequence;
use crate::protocol::{Connection, Terms};
use crate::ts::Demuxer;
use crate::url::Address;

/// Datagrams, each after its length in one byte, to a connection that is sending too.
pub fn datagrams(mut input: &[u8]) {
    let (began, latency) = (Instant::now(), Duration::from_millis(120));
    let terms = Terms {
        peer_socket: 1,
        first_sequence: Sequence::new(0),
        latency,
        mtu: 1_500,
        keys: None,
        began,
        conclusion: None,
    };
    let (mut connection, mut now) = (Connection::new(terms, began), began);
    if let Some(handshake) = Handshake::parse(input) {
        crate::stream_id::parse(&handshake.stream_id);
        handshake.answer(handshake.kind).write(0, 0);
    }
    // Each may skip a whole window.
    for _ in 0..32 {
        let Some(length) = input.split_off_first() else { return };
        now += Duration::from_millis(15);
        connection.handle(
            input.split_off(..input.len().min((*length).into())).unwrap_or_default().into(),
            now,
        );
        connection.send(&[0; 400], now);
        _ = connection.transmit(now, |datagram| assert!(datagram.len() <= 1_452));
        while connection.deliver(now).is_some() {}
    }
}

/// A transport stream, and what is found in it.
pub fn transport_stream(input: &[u8]) -> Vec<Demuxed> {
    let mut found = Vec::new();
    _ = Demuxer::default().push(input, &mut found);
    found
}

pub fn url(text: &str) {
    _ = Address::parse(text);
}
