//! A simulated day through a muxer and its demuxer.

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use tokio::task::coop::unconstrained;
use tympan_engine::testing::{Synthetic, join};
use tympan_engine::{Codec, Engine, Event, Item, RoomTime};
use tympan_rooms::Membership;
use tympan_rtp::bitstream::format_from_config;
use tympan_rtp::{Frame, FrameReader};
use tympan_streaming::{Demuxed, Publication, Unit};

const STEP: Duration = Duration::from_millis(1_500);
const STEPS: u32 = 57_600;
/// Each picture is shown this long after its audio, as among B-frames.
const DELAY: Duration = Duration::from_millis(80);

/// Publishes what `carry` makes of a day's frames, from room time zero, and asserts that all arrive
/// in sync and without a jump. The clock must be paused.
pub async fn a_day_stays_in_sync(mut carry: impl FnMut(&Unit) -> Vec<Demuxed>) {
    let keyframe = keyframe().await;
    let aac = Arc::new(format_from_config(Codec::Aac, &[0x11, 0x90]).expect("AAC"));
    let engine = Engine::new();
    let (encoder, mut publication) = (join(&engine, "encoder").await, Publication::default());
    let (mut readers, mut times) = (Vec::new(), [Vec::new(), Vec::new()]);
    for step in 0..STEPS {
        let now = RoomTime::ZERO + STEP * step;
        let data =
            if step == 0 { keyframe.frame.data.clone() } else { b"\0\0\0\x02\x41\x9a"[..].into() };
        let mut picture = Frame::new(data, 0, now + DELAY).with_keyframe(step == 0);
        picture.room_decode_time = now;
        let audio = Frame::new(&b"\x21\x10"[..], 0, now).with_keyframe(true);
        for unit in [Unit::new(keyframe.format.clone(), picture), Unit::new(aac.clone(), audio)] {
            publication.push(&encoder, &Membership::default(), carry(&unit)).expect("a write");
        }
        if readers.is_empty() {
            readers.extend(
                engine.tracks().iter().map(|it| encoder.subscribe(it.id()).expect("a track")),
            );
        }
        for (reader, times) in readers.iter_mut().zip(&mut times) {
            while let Some(item) = unconstrained(reader.next()).now_or_never().flatten() {
                assert_ne!(item, Item::Discontinuity, "at {now:?}");
                times.extend(
                    item.into_media::<()>().ok().filter(|it| it.frame_end).map(|it| it.room_time),
                );
            }
        }
        tokio::time::advance(STEP).await;
    }
    let [video, audio] = times;
    assert!(video.len() + 1 >= STEPS as usize && audio.len() == STEPS as usize);
    for (step, (picture, sound)) in (0..).zip(video.iter().zip(&audio)) {
        let (skew, off) =
            (picture.since(*sound).abs_diff(DELAY), sound.since(audio[0]).abs_diff(STEP * step));
        assert!(skew.max(off) <= Duration::from_millis(3), "{skew:?} and {off:?} at step {step}");
    }
}

/// A keyframe of H.264.
pub async fn keyframe() -> Unit {
    let engine = Engine::new();
    let mut room = join(&engine, "reader").await;
    engine.add_endpoint("camera", Synthetic::new().video()).expect("a new room");
    loop {
        let Some(Event::TrackAdded(track)) = room.next_event().await else { continue };
        let mut frames = FrameReader::new(room.subscribe(track.id()).expect("a track"));
        while let Some(item) = frames.next().await {
            if let Item::Media(frame) = item {
                let format = tympan_rtp::bitstream::format_from_keyframe(Codec::H264, &frame.data);
                return Unit::new(Arc::new(format.expect("parameter sets")), frame);
            }
        }
    }
}
