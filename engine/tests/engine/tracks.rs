//! Who hears of a track, and who may read it.

use futures::FutureExt;
use serde_json::json;
use tympan_engine::testing::{Synthetic, join};
use tympan_engine::{
    Accept, BoxedEndpoint, Codec, Context, Endpoint, EndpointError, Engine, Event, Format,
    Identity, Pause, Start, SubscribeError, TrackSpec, VariantId,
};

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_track_that_went_before_the_subscription_is_gone_and_unlisted() {
    let (engine, publisher, mut subscriber) = pair().await;
    heard(&mut subscriber);
    drop(publisher.publish(video()).unwrap());

    let Some(Event::TrackAdded(track)) = subscriber.next_event().await else { panic!() };
    assert_eq!(subscriber.subscribe(track.id()).unwrap_err(), SubscribeError::Gone(track.id()));
    assert_eq!(heard(&mut subscriber), ["-pub/pub"]);
    assert!(engine.tracks().is_empty() && subscriber.tracks().is_empty());
    assert!(track.has_ended() && !publisher.publish(video()).unwrap().track().has_ended());
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_subscription_that_races_the_removal_is_refused_or_ends() {
    let (engine, publisher, mut subscriber) = pair().await;
    let churn = std::thread::spawn(move || {
        (0..2_000).for_each(|_| drop(publisher.publish(video()).unwrap()));
        publisher.set_metadata(json!("done"));
    });
    loop {
        match subscriber.next_event().await.unwrap() {
            Event::TrackAdded(track) => match subscriber.subscribe(track.id()) {
                Ok(mut reader) => while reader.next().await.is_some() {},
                Err(error) => assert_eq!(error, SubscribeError::Gone(track.id())),
            },
            Event::EndpointMetadataChanged(_) => break,
            _ => {}
        }
    }
    churn.join().unwrap();
    assert!(engine.tracks().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_subscriber_sees_metadata_that_changed_after_the_announcement() {
    let (_engine, publisher, mut subscriber) = pair().await;
    heard(&mut subscriber);
    let writer = publisher.publish(video().metadata(json!({"name": "old"}))).unwrap();
    let Some(Event::TrackAdded(track)) = subscriber.next_event().await else { panic!() };
    writer.set_metadata(json!({"name": "new"}));

    let reader = subscriber.subscribe(track.id()).unwrap();
    assert_eq!(*reader.track().metadata(), json!({"name": "new"}));
    assert_eq!(heard(&mut subscriber), [r#"pub={"name":"new"}"#]);
}

#[tokio::test(start_paused = true)]
async fn only_the_audience_sees_a_track_or_what_is_derived_from_it() {
    let (engine, publisher, mut outsider) = pair().await;
    let (mixer, mut guest) = (join(&engine, "mixer").await, join(&engine, "guest").await);
    heard(&mut outsider);
    heard(&mut guest);
    let secret = publisher.publish(audio().audience(["mixer", "guest"])).unwrap();
    let mix = mixer.publish(audio().derived_from([secret.track()])).unwrap();
    let remix = audio().stream("remix").audience(["sub", "guest"]).derived_from([mix.track()]);
    let remix = mixer.publish(remix).unwrap();
    secret.set_metadata(json!(1));

    assert_eq!(heard(&mut guest), ["+pub/pub", "~mixer/mixer", "~mixer/remix", "pub=1"]);
    assert!(mix.track().has_audience());
    assert_eq!(mix.track().sources(), [secret.track().id()]);
    assert!(publisher.subscribe(mix.track().id()).is_ok());
    assert!(heard(&mut outsider).is_empty() && outsider.tracks().is_empty());
    for id in [&secret, &mix, &remix].map(|writer| writer.track().id()) {
        assert_eq!(outsider.subscribe(id).unwrap_err(), SubscribeError::Gone(id));
        assert_eq!(outsider.tap(id, &Accept::default()).unwrap_err(), SubscribeError::Gone(id));
        assert!(guest.subscribe(id).is_ok());
    }
}

#[tokio::test(start_paused = true)]
async fn a_format_that_makes_no_sense_is_refused() {
    let (_engine, publisher, _) = pair().await;
    let silent = publisher.publish(TrackSpec::new(Format::audio(Codec::Pcm, 8_000, 0)));
    assert!(silent.unwrap_err().to_string().ends_with("it is audio with no channels"));
    let changed = publisher.publish(audio()).unwrap().set_format(Format::video(Codec::Av1));
    assert!(changed.unwrap_err().to_string().ends_with("between audio and video"));
}

#[tokio::test(start_paused = true)]
async fn a_tap_reads_nothing_by_itself_and_its_readers_outlive_its_endpoint() {
    let (engine, publisher, subscriber) = pair().await;
    let writer = publisher.publish(video()).unwrap();
    let tap = subscriber.tap(writer.track().id(), &Accept::default()).unwrap();
    assert!(!writer.is_read());

    let mut reader = tap.open(VariantId(0), Start::Recent).unwrap();
    engine.remove_endpoint("sub").unwrap();
    write(&writer, 0..2, 10);
    assert_eq!(read(&mut reader), "Format(0) 0 1");
}

#[tokio::test(start_paused = true)]
async fn pauses_and_speech_can_be_watched_without_reading() {
    let (_engine, publisher, subscriber) = pair().await;
    let (writer, mut activity) = (publisher.publish(audio()).unwrap(), subscriber.activity());
    let mut change = || {
        let variant = &writer.track().variants()[0];
        activity.changed().now_or_never().map(|()| (variant.paused(), variant.is_speaking()))
    };
    assert_eq!(writer.track().variants()[0].latest_time(), None);
    writer.write(frame(0)).unwrap();
    assert_eq!(writer.track().variants()[0].latest_time(), Some(frame(0).room_time));
    assert_eq!(change(), None);
    writer.pause(Pause::Muted).unwrap();
    assert_eq!(change(), Some((Some(Pause::Muted), false)));
    writer.write(frame(1)).unwrap();
    assert_eq!(change(), Some((None, false)));
    writer.set_speaking(true).unwrap();
    assert_eq!(change(), Some((None, true)));
    assert!(!writer.is_read());
}

/// Hands over its context, as an endpoint that stands for a client.
struct Guest(Identity, tokio::sync::oneshot::Sender<Context>);

impl Endpoint for Guest {
    async fn run(self, room: Context) -> Result<(), EndpointError> {
        _ = self.1.send(room);
        std::future::pending().await
    }

    fn identity(&self) -> Identity {
        self.0.clone()
    }

    fn follows_endpoints(&self) -> bool {
        false
    }
}

#[tokio::test(start_paused = true)]
async fn an_audience_goes_by_identity_and_an_endpoint_can_be_confined_to_one() {
    let engine = Engine::new();
    let camera = BoxedEndpoint::new(Synthetic::new().video()).audience(["host", "director"]);
    engine.add_endpoint("camera", camera).unwrap();
    tokio::task::yield_now().await;
    let track = engine.tracks()[0].id();
    for (id, identity, is_in) in [
        ("host", Identity::Unproven, false),
        ("director", Identity::Id, true),
        ("host~2", Identity::Alias("host".into()), true),
        ("host~3", Identity::Id, false),
    ] {
        let (sender, context) = tokio::sync::oneshot::channel();
        engine.add_endpoint(id, Guest(identity, sender)).unwrap();
        let mut guest = context.await.unwrap();
        assert_eq!(
            (guest.subscribe(track).is_ok(), guest.tracks().len()),
            (is_in, is_in.into()),
            "{id}"
        );
        engine.remove_endpoint(id).unwrap();
        // It hears of no endpoint, and of the track only if it may read it.
        assert_eq!(matches!(guest.next_event().await, Some(Event::TrackAdded(_))), is_in);
        assert!(guest.next_event().await.is_none());
    }
}
