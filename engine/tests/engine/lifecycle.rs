//! Endpoints coming, going and failing.

use serde_json::json;
use tokio::time::{Instant, sleep};
use tympan_engine::testing::{Probe, Synthetic, join};
use tympan_engine::{
    AddError, BoxedEndpoint, Context, Endpoint, EndpointError, Engine, Event, Interactive, Kind,
    Outcome, Packet, RoomTime, Subscription, VariantId,
};

use crate::support::*;

struct Doubler;

impl Endpoint for Doubler {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        while let Some(event) = room.next_event().await {
            if let Event::Command(command) = event {
                room.notify(2 * command.downcast::<u32>().map_err(|_| "not a number")?);
            }
        }
        Ok(())
    }
}

impl Interactive for Doubler {
    type Command = u32;
    type Notice = u32;
}

/// Takes `seconds` to finish once it has been told to stop.
fn lingering(seconds: u32) -> BoxedEndpoint {
    BoxedEndpoint::from_fn(move |mut room| async move {
        room.stopped().await;
        sleep(seconds * SECOND).await;
        Ok(())
    })
}

#[tokio::test(start_paused = true)]
async fn commands_and_notices_pass_through_a_typed_handle() {
    let engine = Engine::new();
    let mut events = engine.events();
    engine.add_endpoint("double", BoxedEndpoint::new(Doubler)).unwrap();
    assert_eq!(engine.endpoints()[0].kind(), "Doubler");
    assert!(engine.endpoint::<Probe>("double").is_none());

    let mut handle = engine.endpoint::<Doubler>("double").unwrap();
    handle.send(21).await.unwrap();
    assert_eq!(handle.next_notice().await, Some(42));
    assert_eq!(seen(&mut events), ["+double", "double says Some(42)"]);

    handle.send(1).await.unwrap();
    engine.remove_endpoint("double").unwrap();
    assert_eq!(handle.next_notice().await, Some(2), "a command that was taken is carried out");
    assert_eq!(handle.next_notice().await, None);
    assert_eq!(
        handle.send(1).await.unwrap_err().to_string(),
        r#"the room has no endpoint "double""#
    );
}

#[tokio::test(start_paused = true)]
async fn an_id_is_free_at_once_when_removed_and_refused_while_in_use() {
    let engine = Engine::new();
    let mut watcher = join(&engine, "watcher").await;
    let first = engine.add_endpoint("a", lingering(2)).unwrap();
    assert_eq!(engine.add_endpoint("a", Doubler).unwrap_err(), AddError::Duplicate("a".into()));

    engine.remove_endpoint("a").unwrap();
    engine.add_endpoint("a", Synthetic::new().video()).unwrap();
    assert_eq!(first.ended().await, Outcome::Finished);

    assert_eq!(engine.endpoints()[1].kind(), "Synthetic", "the old one's end spares the new one");
    assert_eq!(heard(&mut watcher), ["+a", "-a", "+a", "+a/a"]);
}

#[tokio::test(start_paused = true)]
async fn a_bad_id_is_refused() {
    let engine = Engine::new();
    for id in ["", "two\nlines", &"x".repeat(257)] {
        assert_eq!(engine.add_endpoint(id, Doubler).unwrap_err(), AddError::InvalidId);
    }
}

#[test]
fn adding_outside_a_runtime_is_an_error() {
    assert_eq!(Engine::new().add_endpoint("a", Doubler).unwrap_err(), AddError::NoRuntime);
}

#[tokio::test(start_paused = true)]
async fn a_newcomer_hears_of_what_is_there_and_then_of_each_change() {
    let engine = Engine::new();
    let first = join(&engine, "first").await;
    let camera = first.publish(video().stream("camera")).unwrap();
    let _second = join(&engine, "second").await;
    let mut late = join(&engine, "late").await;

    first.set_metadata(json!(1));
    camera.set_metadata(json!(2));
    engine.set_metadata("second", json!(3)).unwrap();
    let _own = late.publish(audio()).unwrap();
    engine.remove_endpoint("first").unwrap();

    let changes = ["first=1", "camera=2", "second=3", "-first/camera", "-first"];
    assert_eq!(heard(&mut late), [&["+first", "+second", "+first/camera"][..], &changes].concat());
}

#[tokio::test(start_paused = true)]
async fn an_endpoint_that_does_not_listen_is_spared_what_came_and_went() {
    let (engine, publisher, mut deaf) = pair().await;
    let stays = publisher.publish(video().stream("stays")).unwrap();
    for round in 0..20_000 {
        stays.set_metadata(json!(round));
        drop(publisher.publish(audio()).unwrap());
        engine.add_endpoint("passer", Doubler).unwrap();
        engine.remove_endpoint("passer").unwrap();
    }
    let heard = heard(&mut deaf);
    assert!(heard.len() < 1_100, "{} events were kept", heard.len());
    assert_eq!(heard[..2], ["+pub", "+pub/stays"]);
    assert_eq!(heard.iter().rfind(|line| line.starts_with("stays=")).unwrap(), "stays=19999");
    let count = |line: &str| heard.iter().filter(|each| *each == line).count();
    assert_eq!((count("+passer"), count("+pub/pub")), (count("-passer"), count("-pub/pub")));
}

#[tokio::test(start_paused = true)]
async fn a_failure_removes_only_its_own_endpoint_and_tracks() {
    type Fault = fn(&Context, &tympan_engine::TrackWriter) -> Result<(), EndpointError>;
    let faults: [(Fault, &str); 5] = [
        (|_, _| panic!("out of {}", "luck"), "it panicked: out of luck"),
        (
            |_, writer| Ok(writer.write(Packet::new(vec![0; 70_000], 0, 0, RoomTime::ZERO))?),
            "a payload of 70000 bytes is over the limit of 1500",
        ),
        (
            |_, writer| Ok(writer.write(Packet::new(vec![0], 0, i64::MIN, RoomTime::ZERO))?),
            "a packet's time is out of range",
        ),
        (|room, _| Ok(room.publish_variants(video(), ["a", "a"]).map(drop)?), "the same name"),
        (
            |room, _| {
                let seventh = Subscription::new().variant(VariantId(7));
                Ok(room.subscribe_with(room.tracks()[0].id(), seventh).map(drop)?)
            },
            "has no variant 7",
        ),
    ];
    for (fault, reason) in faults {
        let (engine, probe) = (Engine::new(), Probe::new());
        engine.add_endpoint("probe", probe.clone()).unwrap();
        engine.add_endpoint("good", Synthetic::new().video().lasting(3 * SECOND)).unwrap();
        let mut watcher = join(&engine, "watcher").await;
        heard(&mut watcher);
        let mut events = engine.events();
        let bad = BoxedEndpoint::from_fn(move |room| async move {
            // A writer that outlives its endpoint, as one on another thread would.
            let writer = Box::leak(Box::new(room.publish(audio())?));
            sleep(SECOND).await;
            fault(&room, writer)
        });

        let Outcome::Crashed(why) = engine.add_endpoint("bad", bad).unwrap().ended().await else {
            panic!("{reason} should crash the endpoint");
        };
        assert!(why.ends_with(reason), "{why}");
        assert_eq!(heard(&mut watcher), ["+bad", "+bad/bad", "-bad/bad", "-bad"]);
        let crashed = format!("bad crashed: {why}");
        assert_eq!(seen(&mut events), ["+bad", "+bad/bad", "-bad/bad", &crashed, "-bad"]);
        assert_eq!(probe.ended(Kind::Video).await.frames(), 90);
    }
}

#[tokio::test(start_paused = true)]
async fn a_removed_endpoint_reads_what_was_written_and_can_do_no_more() {
    let (engine, publisher, subscriber) = pair().await;
    let (writer, own) = (publisher.publish(video()).unwrap(), subscriber.publish(audio()).unwrap());
    let mut reader = subscriber.subscribe(writer.track().id()).unwrap();
    write(&writer, 0..2, 10);
    engine.remove_endpoint("sub").unwrap();
    write(&writer, 2..4, 10);

    assert_eq!(read(&mut reader), "Format(0) 0 1");
    assert_eq!(reader.next().await, None);
    assert!(!writer.is_read());
    assert_eq!(own.write(frame(0)), Err(tympan_engine::WriteError::Ended));
    assert!(subscriber.publish(audio()).is_err());
}

#[tokio::test(start_paused = true)]
async fn shutdown_waits_for_endpoints_until_its_deadline() {
    let engine = Engine::new();
    let mut events = engine.events();
    let slow = engine.add_endpoint("slow", lingering(8)).unwrap();
    let stuck = engine.add_endpoint("stuck", lingering(100)).unwrap();
    let began = Instant::now();
    engine.shutdown(10 * SECOND).await;

    assert_eq!(began.elapsed(), 10 * SECOND);
    assert_eq!(
        (slow.outcome(), stuck.outcome()),
        (Some(Outcome::Finished), Some(Outcome::TimedOut))
    );
    assert_eq!(engine.add_endpoint("late", Doubler).unwrap_err(), AddError::ShutDown);
    let ends = ["-slow", "-stuck", "slow finished", "stuck crashed: it did not stop in time"];
    assert_eq!(seen(&mut events)[2..], ends);
    assert!(events.next().await.is_none());
}

#[tokio::test(start_paused = true)]
async fn removal_gives_five_seconds_and_shutdown_waits_for_that_too() {
    let engine = Engine::new();
    let stuck = engine.add_endpoint("stuck", lingering(100)).unwrap();
    let began = Instant::now();
    engine.remove_endpoint("stuck").unwrap();
    engine.shutdown(std::time::Duration::MAX).await;
    assert_eq!((began.elapsed(), stuck.outcome()), (5 * SECOND, Some(Outcome::TimedOut)));
}

#[tokio::test(start_paused = true)]
async fn dropping_the_engine_stops_its_endpoints() {
    let handle = Engine::new().add_endpoint("source", Synthetic::new().audio()).unwrap();
    assert_eq!(handle.ended().await, Outcome::Finished);
}

#[tokio::test(start_paused = true)]
async fn an_application_that_falls_behind_is_told_so() {
    let (engine, publisher, _) = pair().await;
    let mut events = engine.events();
    (0..1_030).for_each(|value| publisher.set_metadata(json!(value)));
    assert_eq!(seen(&mut events)[..2], ["Missed(6)", "pub=6"]);
}
