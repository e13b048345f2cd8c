use tokio::sync::oneshot;
use tympan_engine::{
    Codec, Context, Endpoint, EndpointError, Engine, Format, Packet, Pause, Role, RoomTime,
    TrackSpec, TrackWriter,
};

use crate::{Stage, Stream};

/// Hands out the writer of its one track.
struct Source(Role, Format, oneshot::Sender<TrackWriter>);

impl Endpoint for Source {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        _ = self.2.send(room.publish(TrackSpec::new(self.1))?);
        room.stopped().await;
        Ok(())
    }

    fn role(&self) -> Role {
        self.0
    }
}

async fn publish(engine: &Engine, id: &str, role: Role, format: Format) -> TrackWriter {
    let (sender, writer) = oneshot::channel();
    engine.add_endpoint(id, Source(role, format, sender)).unwrap();
    let (writer, mut packet) = (writer.await.unwrap(), Packet::new(vec![0], 0, 0, RoomTime::ZERO));
    packet.keyframe = true;
    writer.write(packet).unwrap();
    writer
}

async fn camera(engine: &Engine, id: &str, role: Role) -> TrackWriter {
    publish(engine, id, role, Format::video(Codec::Vp8)).await
}

fn shown(engine: &Engine) -> String {
    let streams = Stream::group(engine.tracks());
    engine.shared::<Stage>().choose(&streams, None, None).unwrap().origin().to_string()
}

#[tokio::test]
async fn the_named_stream_comes_first_then_broadcasters_and_then_video() {
    let (engine, voice) = (Engine::new(), Format::audio(Codec::Opus, 48_000, 2));
    let _phone = publish(&engine, "phone", Role::Caller, voice.clone()).await;
    let _caller = camera(&engine, "caller", Role::Caller).await;
    assert_eq!(shown(&engine), "caller");
    let _radio = publish(&engine, "radio", Role::Publisher, voice).await;
    assert_eq!(shown(&engine), "radio");
    let _studio = camera(&engine, "studio", Role::Publisher).await;
    assert_eq!(shown(&engine), "studio");
    engine.shared::<Stage>().show("phone");
    assert_eq!(shown(&engine), "phone");
}

#[tokio::test]
async fn among_equals_the_one_that_is_shown_stays() {
    let engine = Engine::new();
    let first = camera(&engine, "first", Role::Publisher).await;
    let _second = camera(&engine, "second", Role::Publisher).await;
    assert_eq!(shown(&engine), "first");
    first.pause(Pause::Inactive).unwrap();
    assert_eq!(shown(&engine), "second");
    first.resume().unwrap();
    assert_eq!(shown(&engine), "second");
}
