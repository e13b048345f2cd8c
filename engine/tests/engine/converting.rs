//! Subscriptions that say what they accept.

use futures::FutureExt;
use tokio::sync::oneshot;
use tympan_engine::{
    Accept, Codec, Context, Conversion, Endpoint, EndpointError, Engine, Event, Feedback, Followed,
    Follower, Format, Rotation, Selection, Subscription, TrackSpec, TrackWriter,
};

use crate::support::*;

/// Offers H.264, and hands its context to the test.
struct Converter(oneshot::Sender<Context>);

impl Endpoint for Converter {
    async fn run(self, room: Context) -> Result<(), EndpointError> {
        self.0.send(room).unwrap();
        std::future::pending().await
    }

    fn conversions(&self) -> Vec<Conversion> {
        vec![Conversion::new([Codec::Vp8, Codec::H264], Format::video(Codec::H264))]
    }
}

async fn converter(engine: &Engine) -> Context {
    let (sender, context) = oneshot::channel();
    engine.add_endpoint("converter", Converter(sender)).unwrap();
    context.await.unwrap()
}

fn h264() -> Subscription {
    Subscription::new().accept(Accept::codecs([Codec::H264, Codec::Opus]))
}

#[tokio::test(start_paused = true)]
async fn with_no_converter_the_error_says_what_is_missing() {
    let (_engine, publisher, subscriber) = pair().await;
    let mut format = Format::video(Codec::H264);
    (format.b_frames, format.rotation, format.profile) = (true, Rotation::Half, Some(100));
    let writer = publisher.publish(TrackSpec::new(format)).unwrap();
    let id = writer.track().id();
    for (accept, why) in [
        (
            Accept::codecs([Codec::Vp8, Codec::Av1, Codec::Opus]),
            "it is H.264 and the reader takes VP8 or AV1",
        ),
        (
            Accept::default().profiles(Codec::H264, [66]),
            "the reader does not take H.264 profile 100",
        ),
        (Accept::default().no_b_frames(), "it has B-frames, which the reader does not take"),
        (Accept::default().upright(), "it is rotated and the reader takes only upright video"),
    ] {
        let error = subscriber.subscribe_with(id, Subscription::new().accept(accept)).unwrap_err();
        let wanted = format!(
            "track {id} cannot be read: {why}, and no endpoint in the room converts it \
             (the `transcode` feature has one)"
        );
        assert_eq!(error.to_string(), wanted);
    }
}

#[tokio::test(start_paused = true)]
async fn readers_who_need_a_transcoded_track_share_one_and_the_others_get_the_original() {
    let (engine, publisher, mut subscriber) = pair().await;
    let mut converter = converter(&engine).await;
    let writer = publisher.publish(video().stream("camera")).unwrap();
    let id = writer.track().id();
    heard(&mut converter);
    heard(&mut subscriber);

    assert_eq!(subscriber.subscribe(id).unwrap().track().id(), id);
    assert!(converter.next_event().now_or_never().is_none());

    let mut readers = [h264(), h264()].map(|how| subscriber.subscribe_with(id, how).unwrap());
    let Some(Event::ConversionWanted { source, twin: mut transcoded, .. }) =
        converter.next_event().await
    else {
        panic!("the converter should be asked");
    };
    assert!(converter.next_event().now_or_never().is_none(), "and only once");
    assert_eq!(
        (source.id(), transcoded.track().stream(), transcoded.track().sources()),
        (id, "camera", &[id][..])
    );
    assert!(heard(&mut subscriber).is_empty(), "a transcoded track is not announced");

    write(&transcoded, 0..2, 10);
    for reader in &mut readers {
        assert_eq!(reader.track().format().codec, Codec::H264);
        assert_eq!(read(reader), "Format(0) 0 1");
    }
    assert_eq!(feedback(&mut transcoded), [Feedback::Read]);
    drop(readers);
    assert_eq!(feedback(&mut transcoded), [Feedback::Unread]);
}

#[tokio::test(start_paused = true)]
async fn a_converter_outside_the_audience_is_not_asked() {
    let (engine, publisher, subscriber) = pair().await;
    let _converter = converter(&engine).await;
    let writer = publisher.publish(video().audience(["sub"])).unwrap();
    assert!(subscriber.subscribe_with(writer.track().id(), h264()).is_err());
}

#[tokio::test(start_paused = true)]
async fn a_transcoded_track_ends_if_its_converter_never_takes_it_up() {
    let (engine, publisher, subscriber) = pair().await;
    let converter = converter(&engine).await;
    let writer = publisher.publish(video()).unwrap();
    let mut reader = subscriber.subscribe_with(writer.track().id(), h264()).unwrap();
    drop(converter);
    drain(&mut reader);
    assert_eq!(reader.next().await, None);
    assert_eq!(engine.tracks().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_tap_needs_every_variant_to_be_acceptable() {
    let (_engine, publisher, subscriber) = pair().await;
    let writers = publisher.publish_variants(video(), ["low", "high"]).unwrap();
    let tap = || subscriber.tap(writers[0].track().id(), &Accept::codecs([Codec::Vp8]));
    assert!(tap().is_ok());
    writers[1].set_format(Format::video(Codec::Av1)).unwrap();
    assert!(tap().is_err());
}

fn transcoded_track(converter: &mut Context) -> TrackWriter {
    let events = std::iter::from_fn(|| converter.next_event().now_or_never().flatten());
    let mut wanted = events.filter_map(|event| match event {
        Event::ConversionWanted { twin, .. } => Some(twin),
        _ => None,
    });
    wanted.next().expect("the converter should be asked")
}

#[tokio::test(start_paused = true)]
async fn a_reader_moves_to_a_transcoded_track_when_the_format_outgrows_it() {
    let (engine, publisher, subscriber) = pair().await;
    let mut converter = converter(&engine).await;
    let writer = publisher.publish(TrackSpec::new(Format::video(Codec::H264))).unwrap();
    let mut reader = subscriber.subscribe_with(writer.track().id(), h264()).unwrap();
    write(&writer, 0..2, 2);
    writer.set_format(Format::video(Codec::Vp8).with_size(64, 48)).unwrap();
    write(&writer, 2..4, 2);
    assert_eq!(read(&mut reader), "Format(0) 0 1 Switched(VariantId(0))");

    let transcoded = transcoded_track(&mut converter);
    write(&transcoded, 10..12, 10);
    assert_eq!(read(&mut reader), "10 11");
    assert!(reader.track() == transcoded.track() && !writer.is_read());
}

#[tokio::test(start_paused = true)]
async fn a_preference_waits_for_a_converter_and_refuses_nothing() {
    let (engine, publisher, subscriber) = pair().await;
    let writer = publisher.publish(video()).unwrap();
    let subscription = Subscription::new().prefer(Accept::codecs([Codec::H264]));
    let mut reader = subscriber.subscribe_with(writer.track().id(), subscription).unwrap();
    write(&writer, 0..3, 4);
    assert_eq!(read(&mut reader), "Format(0) 0 1 2");

    let _converter = converter(&engine).await;
    write(&writer, 3..6, 4);
    assert_eq!(read(&mut reader), "3 Switched(VariantId(0)) Format(0)");
    assert_eq!(reader.track().format().codec, Codec::H264);
}

#[tokio::test(start_paused = true)]
async fn a_follower_refuses_a_later_format_until_a_converter_joins() {
    let (engine, publisher, mut room) = pair().await;
    let mut follower = Follower::new(Selection::everything()).subscription(h264());
    let mut found = || {
        let all = std::iter::from_fn(|| follower.next(&mut room).now_or_never().flatten());
        let words = all.filter_map(|followed| match followed {
            Followed::Began(_) => Some("began".into()),
            Followed::Item(_, item) => {
                item.into_media::<()>().ok().map(|it| it.sequence.to_string())
            }
            Followed::Refused(..) => Some("refused".into()),
            _ => None,
        });
        words.collect::<Vec<String>>().join(" ")
    };
    let writer = publisher.publish(TrackSpec::new(Format::video(Codec::H264))).unwrap();
    write(&writer, 0..2, 2);
    assert_eq!(found(), "began 0 1");
    writer.set_format(Format::video(Codec::Vp8)).unwrap();
    write(&writer, 2..4, 2);
    assert_eq!(found(), "refused");

    let _bystander = tympan_engine::testing::join(&engine, "bystander").await;
    assert_eq!(found(), "");
    let mut converter = converter(&engine).await;
    assert_eq!(found(), "began");
    let transcoded = transcoded_track(&mut converter);
    write(&transcoded, 10..12, 10);
    assert_eq!(found(), "10 11");
}
