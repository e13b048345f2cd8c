//! Timestamps and sender reports, from a publisher through the room's clock to a viewer.

use std::time::{Duration, Instant, SystemTime};

use tympan::{Codec, Item};
use tympan_integration::rtc::{Client, Clip};
use tympan_integration::wait_for;

use super::{Room, assert_unbroken, catches_up};

/// The seconds that viewers tolerate between audio and video.
const LIP_SYNC: f64 = 0.045;

/// The seconds from the capture of the viewer's newest frame to the time that the newest sender
/// report gives it.
fn reported_lag(viewer: &Client, publisher: &Client, clip: &Clip) -> Option<f64> {
    let (seen, sent) = (viewer.log(), publisher.log());
    let frame = seen.played(clip).next_back()?;
    let report = seen.sender_reports.iter().rfind(|report| report.kind == clip.codec().kind())?;
    let captured =
        sent.played(clip).rfind(|each| clip.number_of(each) == clip.number_of(frame))?.at;

    let seconds =
        |time: SystemTime| time.duration_since(SystemTime::UNIX_EPOCH).unwrap().as_secs_f64();
    let ticks = frame.timestamp.wrapping_sub(report.timestamp).cast_signed();
    let reported = seconds(report.wall_time) + f64::from(ticks) / f64::from(clip.clock_rate());
    Some(reported - seconds(SystemTime::now() - (Instant::now() - captured)))
}

/// The seconds by which the viewer would show the picture after its audio.
fn skew(viewer: &Client, publisher: &Client, video: &Clip, audio: &Clip) -> Option<f64> {
    Some(reported_lag(viewer, publisher, video)? - reported_lag(viewer, publisher, audio)?)
}

pub(super) async fn comes_into_sync(
    viewer: &Client,
    publisher: &Client,
    video: &Clip,
    audio: &Clip,
) {
    let look = async || skew(viewer, publisher, video, audio);
    wait_for("lip sync", look, |skew| skew.is_some_and(|skew| skew.abs() < LIP_SYNC)).await;
}

#[tokio::test]
async fn sender_reports_put_sound_and_picture_on_one_clock_though_one_arrives_late() {
    let (video, audio) = (Clip::of(Codec::H264).await, Clip::of(Codec::Opus).await);
    let room = Room::open().await;
    let early = Client::view(&room.whep).await;
    let tracks = [video.track().delayed(Duration::from_millis(200)), audio.track()];
    let publisher = Client::publish(&room.whip, tracks).await;
    comes_into_sync(&early, &publisher, &video, &audio).await;

    // Its replay is squeezed in time, which must leave no trace.
    let late = Client::view(&room.whep).await;
    catches_up(&late, &publisher, &video).await;
    comes_into_sync(&late, &publisher, &video, &audio).await;
}

#[tokio::test]
async fn nothing_shows_when_timestamps_wrap() {
    let (video, audio) = (Clip::of(Codec::H264).await, Clip::of(Codec::Opus).await);
    let room = Room::open().await;
    let (probe, viewer) = (room.probe(), Client::view(&room.whep).await);
    let tracks = [&video, &audio].map(|clip| clip.track().wrapping_after(Duration::from_secs(5)));
    let publisher = Client::publish(&room.whip, tracks).await;
    let settled = catches_up(&viewer, &publisher, &video).await;
    // Two seconds past the wrap, and so past a sender report from beyond it.
    publisher.until("seven seconds", |log| log.played(&video).count() >= 7 * 30).await;
    catches_up(&viewer, &publisher, &video).await;
    assert!(skew(&viewer, &publisher, &video, &audio).unwrap().abs() < LIP_SYNC);

    for clip in [&video, &audio] {
        let step = clip.clock_rate() / clip.frame_rate();
        let played = &viewer.plays(clip, 1).await[settled..];
        assert_unbroken(played, &publisher, clip);
        for pair in played.windows(2) {
            assert!(
                pair[1].ticks_since(&pair[0]).abs_diff(step.cast_signed()) < step / 4,
                "{pair:?}"
            );
        }

        let kind = clip.codec().kind();
        let reading = probe.wait_for(|reading| reading.track.kind() == kind).await;
        assert!(!reading.items.contains(&Item::Discontinuity), "{kind:?}");
        let ends: Vec<_> =
            reading.packets().filter(|packet| packet.frame_end).skip(settled).collect();
        for pair in ends.windows(2) {
            assert_eq!(pair[1].time - pair[0].time, i64::from(step));
            let in_room = pair[1].room_time.ticks_since(pair[0].room_time, clip.clock_rate());
            assert!(in_room.abs_diff(step.into()) < u64::from(step / 4), "{in_room} ticks");
        }
    }
}
