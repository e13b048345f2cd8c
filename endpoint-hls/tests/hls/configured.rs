//! A request never starts HLS with other settings than the application's.

use tokio::time::sleep;
use tympan_endpoint_hls::{Command, Hls, stream_playlist};
use tympan_engine::testing::{Synthetic, join};
use tympan_engine::{BoxedEndpoint, Codec, Endpoint, Format, Outcome, Selection, TrackSpec};
use tympan_testkit::secs;

use super::site::Site;
use super::text::attribute;

fn camera(width: u32) -> impl Endpoint {
    Synthetic::new().variants([(width, 48)])
}

fn host_alone() -> Hls {
    Hls::new().selection(Selection::endpoints(["host"]))
}

async fn with_backstage() -> Site {
    let site = Site::new().await;
    site.room.add_endpoint("backstage", camera(128)).unwrap();
    site
}

async fn assert_shows_only_the_host(site: &Site) {
    assert_eq!(site.get(&stream_playlist("backstage")).await.status, 404);
    assert_eq!(site.get(Site::INDEX).await.status, 503);
    site.room.add_endpoint("host", camera(64)).unwrap();
    assert_eq!(attribute(&site.text(Site::INDEX).await, "RESOLUTION"), "64x48");
}

#[tokio::test(start_paused = true)]
async fn a_selection_holds_however_its_endpoint_ends() {
    for ending in ["linger", "idle", "removal", "finish"] {
        let site = with_backstage().await;
        site.room.add_endpoint("host", camera(64)).unwrap();
        let settings =
            if ending == "idle" { host_alone().idle_timeout(secs(15.0)) } else { host_alone() };
        let hls = site.room.add_endpoint("hls", settings).unwrap();
        sleep(secs(1.0)).await;
        site.room.remove_endpoint("host").unwrap();
        match ending {
            "removal" => site.room.remove_endpoint("hls").unwrap(),
            "finish" => hls.send(Command::finish()).await.unwrap(),
            _ => {}
        }
        assert_eq!(hls.ended().await, Outcome::Finished);
        assert_shows_only_the_host(&site).await;
    }
}

#[tokio::test(start_paused = true)]
async fn an_endpoint_that_failed_does_not_fail_open() {
    let site = with_backstage().await;
    let hls = site.room.add_endpoint("hls", host_alone().part_duration(secs(0.01))).unwrap();
    assert!(matches!(hls.ended().await, Outcome::Crashed(_)));
    assert_eq!(site.get(Site::INDEX).await.status, 500);
}

#[tokio::test(start_paused = true)]
async fn what_a_request_started_before_ends_with_the_applications_settings() {
    for is_added in [true, false] {
        let site = with_backstage().await;
        let earlier = site.first_variant(Site::INDEX).await;
        site.listing(&earlier).await;
        match is_added {
            true => _ = site.room.add_endpoint("hls", host_alone()).unwrap(),
            false => host_alone().configure(&site.room),
        }
        assert_shows_only_the_host(&site).await;
        assert!(site.listing(&earlier).await.has_ended());
    }
}

#[tokio::test(start_paused = true)]
async fn a_successor_is_in_the_audience_of_one_that_ran_out_but_not_of_one_that_was_removed() {
    for (is_removed, status) in [(false, 200), (true, 503)] {
        let site = Site::new().await;
        site.room.add_endpoint("host", BoxedEndpoint::new(camera(64)).audience(["hls"])).unwrap();
        let hls = site.room.add_endpoint("hls", Hls::new().idle_timeout(secs(15.0))).unwrap();
        sleep(secs(1.0)).await;
        if is_removed {
            site.room.remove_endpoint("hls").unwrap();
        }
        hls.ended().await;
        assert_eq!(site.get(Site::INDEX).await.status, status);
    }
}

#[tokio::test(start_paused = true)]
async fn a_stream_that_is_named_after_the_host_does_not_take_the_hosts_place() {
    let site = Site::new().await;
    let spec = TrackSpec::new(Format::video(Codec::H264)).stream("host");
    let _impostor = join(&site.room, "eve").await.publish(spec).unwrap();
    site.room.add_endpoint("host", camera(64)).unwrap();
    site.room.add_endpoint("hls", Hls::new().show("host")).unwrap();
    assert_eq!(attribute(&site.text(Site::INDEX).await, "RESOLUTION"), "64x48");
}
