//! S3 storage, against a MinIO on loopback.

use reqwest::Response;
use tympan_endpoint_hls::storage::S3;
use tympan_endpoint_hls::{Command, Hls, Notice};
use tympan_engine::testing::Synthetic;
use tympan_engine::{Engine, Handle, Outcome};
use tympan_testkit::{Minio, http, real_time, secs, wait_for, wait_until, within};

use super::player::decode;
use super::text::{Listing, variants};

fn storage(minio: &Minio, bucket: &str, secret: &str) -> S3 {
    let builder = S3::builder(minio.url(""), bucket).credentials(Minio::KEY, secret);
    builder.prefix("live/r").build().unwrap()
}

async fn get(minio: &Minio, name: &str) -> Response {
    http().get(minio.url(&format!("/media/live/r/{name}"))).send().await.unwrap()
}

/// The media playlist, all of whose segments must be there.
async fn stored(minio: &Minio) -> Listing {
    let text = async |name: &str| get(minio, name).await.text().await.unwrap();
    let listing = Listing::parse(&text(variants(&text("index.m3u8").await)[0]).await);
    for segment in &listing.segments {
        let reply = get(minio, &segment.uri).await.error_for_status().unwrap();
        assert_eq!(reply.headers()["cache-control"], "max-age=31536000, immutable");
    }
    listing
}

async fn until_notice(hls: &mut Handle<Hls>, what: &str, wanted: fn(&Notice) -> bool) {
    while !wanted(&within(what, hls.next_notice()).await.expect(what)) {}
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bucket_that_is_killed_and_restarted_misses_nothing() {
    let _turn = real_time();
    let (mut minio, room) = (Minio::start().await, Engine::new());
    let hls = Hls::to_storage(storage(&minio, "media", Minio::SECRET)).index_only();
    let hls = hls.segment_duration(secs(0.5)).clean_up_after(secs(3600.0));
    let mut hls = room.add_endpoint("hls", hls).unwrap();
    room.add_endpoint("camera", Synthetic::new().video().audio().keyframe_interval(15)).unwrap();

    until_notice(&mut hls, "an upload", |it| matches!(it, Notice::Playable { .. })).await;
    let index = get(&minio, "index.m3u8").await;
    assert_eq!(index.headers()["content-type"], "application/vnd.apple.mpegurl");
    assert!(!stored(&minio).await.has_ended());

    minio.kill().await;
    until_notice(&mut hls, "the outage", |it| matches!(it, Notice::StorageFailing { .. })).await;
    minio.restart();
    until_notice(&mut hls, "the recovery", |it| matches!(it, Notice::StorageRecovered)).await;
    wait_until("reads", async || get(&minio, "index.m3u8").await.status() == 200).await;
    let recovered = stored(&minio).await.segments.len();
    wait_for("more", async || stored(&minio).await.segments.len(), |n| *n > recovered).await;

    hls.send(Command::finish()).await.unwrap();
    until_notice(&mut hls, "the end", |it| matches!(it, Notice::Ended { .. })).await;
    let listing = stored(&minio).await;
    let decoded = decode(minio.url("/media/live/r/index.m3u8")).await;
    assert!(listing.has_ended() && listing.segments.iter().all(|segment| !segment.gap));
    assert!((decoded.sound - listing.seconds()).abs() < 0.1 && decoded.longest_hole < 1e-3);
    assert!(decoded.pictures.len() as f64 > (listing.seconds() - 0.2) * 30.0, "{decoded:?}");

    room.remove_endpoint("hls").unwrap();
    assert_eq!(within("the clean-up", hls.ended()).await, Outcome::Finished);
    for name in ["index.m3u8", &listing.segments[0].uri, &listing.segments[0].header] {
        assert_eq!(get(&minio, name).await.status(), 404);
    }
}

#[tokio::test]
async fn a_wrong_key_or_bucket_is_one_error_without_the_secret() {
    let (minio, room) = (Minio::start().await, Engine::new());
    for (bucket, secret, cause) in [
        ("media", "wrongsecret", "SignatureDoesNotMatch"),
        ("absent", Minio::SECRET, "NoSuchBucket"),
    ] {
        let hls =
            room.add_endpoint("hls", Hls::to_storage(storage(&minio, bucket, secret))).unwrap();
        let Outcome::Crashed(why) = within("the failure", hls.ended()).await else { panic!() };
        assert!(why.starts_with(&format!("cannot write to s3://{bucket}/live/r: ")), "{why}");
        assert!(why.contains(cause) && !why.contains(secret) && !why.contains('\n'), "{why}");
    }
}
