//! What a mix shows of video that is muted.

use tympan::media::{Colour, VideoFrame, VideoWriter};
use tympan::testing::{join, pause_clock};
use tympan::{Codec, Format, Pause, RoomTime, TrackSpec};
use tympan_integration::recording::Studio;
use tympan_integration::{Person, secs};

use super::export;
use super::marks::{ADA, DI, Mix};

/// Films the first and the fifth second, and is muted from `muted` until the fifth.
async fn film(studio: &Studio, person: &Person, stream: &str, muted: f64, leftover: Option<f64>) {
    let room = join(&studio.engine, person.peer).await;
    let track = room.publish(TrackSpec::new(Format::video(Codec::H264)).stream(stream));
    let (mut writer, [red, green, blue]) =
        (VideoWriter::new(track.unwrap()).unwrap(), person.colour);
    let at = |seconds: f64| RoomTime::ZERO + secs(0.1 + seconds);
    let tenths = |from: u32| (from..from + 10).map(|tenth| f64::from(tenth) / 10.0);
    let sent = tenths(0).map(|time| (time, Some(time))).chain([(muted, None)]);
    let sent = sent.chain(leftover.map(|time| (4.0, Some(time))));
    for (now, filmed) in sent.chain(tenths(40).map(|time| (time, Some(time)))) {
        room.clock().sleep_until(at(now)).await;
        let Some(filmed) = filmed else {
            writer.writer().pause(Pause::Muted).unwrap();
            continue;
        };
        let mut picture = VideoFrame::black(160, 90, at(filmed));
        picture.fill(picture.area(), Colour::rgb(red, green, blue));
        writer.request_keyframe();
        writer.send(picture).await.unwrap();
    }
}

#[tokio::test]
async fn a_still_screen_stays_until_its_mute_and_a_picture_from_within_a_mute_is_not_shown() {
    pause_clock();
    let studio = Studio::new();
    tokio::join!(
        film(&studio, &ADA, "camera", 1.0, Some(1.5)),
        film(&studio, &DI, "screen", 3.0, None)
    );
    let take = studio.finish().await;
    tokio::time::resume();
    assert_eq!(take.frames(&take.track("ada", "video").files[0]).unwrap().count(), 21);

    let mix = Mix::of(&export(&take, |export| export.size(320, 180)).await).await;
    for (person, muted) in [(ADA, 10..40), (DI, 30..40)] {
        let is_hidden = |tenth: &u32| mix.share(&person, f64::from(*tenth) / 10.0 + 0.05) == 0.0;
        let hidden: Vec<_> = (0..48).filter(is_hidden).collect();
        assert_eq!(hidden, Vec::from_iter(muted), "{}", person.peer);
    }
}
