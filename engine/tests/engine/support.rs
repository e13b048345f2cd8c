use std::time::Duration;

use futures::FutureExt;
use tympan_engine::testing::join;
use tympan_engine::{
    Codec, Context, Engine, EngineEvent, Event, Events, Feedback, Format, Item, Packet, RoomTime,
    TrackReader, TrackSpec, TrackWriter,
};

pub(crate) const SECOND: Duration = Duration::from_secs(1);

pub(crate) fn video() -> TrackSpec {
    TrackSpec::new(Format::video(Codec::Vp8))
}

pub(crate) fn audio() -> TrackSpec {
    TrackSpec::new(Format::audio(Codec::Opus, 48_000, 2))
}

/// A frame of one packet of 1,000 bytes, 10 ms after the one before.
pub(crate) fn frame(sequence: u64) -> Packet {
    let time = RoomTime::ZERO + Duration::from_millis(10 * sequence);
    Packet::new(vec![0; 1_000], sequence, 900 * sequence as i64, time)
}

pub(crate) fn keyframe(sequence: u64) -> Packet {
    let mut packet = frame(sequence);
    packet.keyframe = true;
    packet
}

/// Writes frames, with a keyframe at each multiple of `group`.
pub(crate) fn write(writer: &TrackWriter, sequences: std::ops::Range<u64>, group: u64) {
    for sequence in sequences {
        let packet = if sequence % group == 0 { keyframe(sequence) } else { frame(sequence) };
        writer.write(packet).unwrap();
    }
}

/// A live room with a publisher and a subscriber.
pub(crate) async fn pair() -> (Engine, Context, Context) {
    let engine = Engine::new();
    let (publisher, subscriber) = (join(&engine, "pub").await, join(&engine, "sub").await);
    (engine, publisher, subscriber)
}

/// All that `reader` has now, read as a thread without a runtime would.
pub(crate) fn drain(reader: &mut TrackReader) -> Vec<Item> {
    let mut cx = std::task::Context::from_waker(std::task::Waker::noop());
    std::iter::from_fn(|| match reader.poll_next(&mut cx) {
        std::task::Poll::Ready(item) => item,
        std::task::Poll::Pending => None,
    })
    .collect()
}

/// The same in short: sequence numbers, and the names of changes.
pub(crate) fn read(reader: &mut TrackReader) -> String {
    let words = drain(reader).into_iter().map(|item| match item {
        Item::Media(packet) => packet.sequence.to_string(),
        Item::Format(format) => format!("Format({})", format.width),
        change => format!("{change:?}"),
    });
    words.collect::<Vec<_>>().join(" ")
}

pub(crate) fn feedback(writer: &mut TrackWriter) -> Vec<Feedback> {
    std::iter::from_fn(|| writer.feedback().now_or_never().flatten()).collect()
}

/// The events that an endpoint has yet to hear, in short.
pub(crate) fn heard(room: &mut Context) -> Vec<String> {
    let events = std::iter::from_fn(|| room.next_event().now_or_never().flatten());
    let lines = events.map(|event| match event {
        Event::EndpointAdded(info) => format!("+{}", info.id()),
        Event::EndpointMetadataChanged(info) => format!("{}={}", info.id(), info.metadata()),
        Event::EndpointRemoved(id) => format!("-{id}"),
        Event::TrackAdded(track) => format!("+{}/{}", track.origin(), track.stream()),
        Event::DerivedTrackAdded(track) => format!("~{}/{}", track.origin(), track.stream()),
        Event::TrackMetadataChanged(track, metadata) => format!("{}={metadata}", track.stream()),
        Event::TrackRemoved(track) => format!("-{}/{}", track.origin(), track.stream()),
        other => format!("{other:?}"),
    });
    lines.collect()
}

/// The same for the application.
pub(crate) fn seen(events: &mut Events) -> Vec<String> {
    let next = || tokio::task::coop::unconstrained(events.next()).now_or_never().flatten();
    let lines = std::iter::from_fn(next).map(|event| match event {
        EngineEvent::EndpointAdded(info) => format!("+{}", info.id()),
        EngineEvent::EndpointMetadataChanged(info) => format!("{}={}", info.id(), info.metadata()),
        EngineEvent::EndpointFinished(id) => format!("{id} finished"),
        EngineEvent::EndpointCrashed { id, reason, .. } => format!("{id} crashed: {reason}"),
        EngineEvent::EndpointRemoved(id) => format!("-{id}"),
        EngineEvent::TrackAdded(track) => format!("+{}/{}", track.origin(), track.stream()),
        EngineEvent::TrackMetadataChanged(track, value) => format!("{}={value}", track.stream()),
        EngineEvent::TrackRemoved(track) => format!("-{}/{}", track.origin(), track.stream()),
        EngineEvent::Notice(id, notice) => format!("{id} says {:?}", notice.downcast_ref::<u32>()),
        other => format!("{other:?}"),
    });
    lines.collect()
}
