//! What an encoder sends, all the way into a room.

use tympan_engine::Engine;
use tympan_engine::testing::join;
use tympan_rooms::Membership;
use tympan_streaming::{Demuxed, Publication};

/// Chunks, AMF and FLV.
pub fn rtmp(input: &[u8]) {
    publish(tympan_endpoint_rtmp::fuzzing::chunks(input));
}

/// SRT's handshake and packets, and MPEG-TS.
pub fn srt(input: &[u8]) {
    tympan_endpoint_srt::fuzzing::datagrams(input);
    publish(tympan_endpoint_srt::fuzzing::transport_stream(input));
}

fn publish(demuxed: Vec<Demuxed>) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build();
    runtime.expect("a runtime").block_on(async {
        let engine = Engine::new();
        let room = join(&engine, "encoder").await;
        _ = Publication::default().push(&room, &Membership::default(), demuxed);
    });
}
