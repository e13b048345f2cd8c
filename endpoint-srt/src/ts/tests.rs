//! Our muxer against our demuxer. The suite has FFmpeg judge each.

use std::time::Duration;

use fastrand::Rng;
use futures::FutureExt;
use tokio::task::coop::unconstrained;
use tympan_engine::testing::join;
use tympan_engine::{Codec, Engine, RoomTime};
use tympan_rooms::Membership;
use tympan_rtp::Frame;
use tympan_rtp::bitstream::format_from_config;
use tympan_streaming::{Demuxed, DemuxedFrame, Formats, Publication, Unit};
use tympan_testkit::multiplex;

use super::{Demuxer, Muxer, PACKET_SIZE};

#[tokio::test(start_paused = true)]
async fn a_day_passes_the_wrap_of_33_bits_in_sync() {
    let (mut muxer, mut demuxer) = (Muxer::new(&Formats::default()), Demuxer::default());
    let origin = RoomTime::ZERO - Duration::from_secs(12 * 3_600);
    multiplex::a_day_stays_in_sync(|unit| {
        let (mut bytes, mut found) = (Vec::new(), Vec::new());
        muxer.push(unit, origin, &mut bytes);
        demuxer.push(&bytes, &mut found).unwrap();
        found
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn frames_of_every_size_arrive_however_the_stream_is_cut_and_a_loss_is_told() {
    let (format, mut rng) = (multiplex::keyframe().await.format, Rng::with_seed(1));
    let (mut muxer, mut bytes) = (Muxer::new(&Formats::default()), Vec::new());
    let slice = |size: usize| [&(size as u32).to_be_bytes()[..], &vec![0x41; size]].concat();
    let sent = Vec::from_iter((1..400).chain([70_000, 1]).map(slice));
    for (number, data) in (0..).zip(&sent) {
        let frame =
            Frame::new(data.clone(), 0, RoomTime::ZERO + Duration::from_millis(40) * number);
        muxer.push(&Unit::new(format.clone(), frame), RoomTime::ZERO, &mut bytes);
    }
    let mut demux = |mut rest: &[u8]| {
        let (mut demuxer, mut found) = (Demuxer::default(), Vec::new());
        while !rest.is_empty() {
            demuxer
                .push(rest.split_off(..rng.usize(1..500).min(rest.len())).unwrap(), &mut found)
                .unwrap();
        }
        let frames = found.iter().filter_map(|it| {
            if let Demuxed::Frame(it) = it { Some(it.data[6..].to_vec()) } else { None }
        });
        (Vec::from_iter(frames), found.contains(&Demuxed::VideoLost))
    };
    assert_eq!(demux(&[b"junk", &bytes[..]].concat()), (sent[..400].to_vec(), false));
    bytes.drain(bytes.len() - 100 * PACKET_SIZE..bytes.len() - 99 * PACKET_SIZE);
    assert_eq!(demux(&bytes), (sent[..399].to_vec(), true));
    assert!(Demuxer::default().push(&[0; 20_000], &mut Vec::new()).is_err());
}

#[tokio::test(start_paused = true)]
async fn audio_in_batches_that_grow_is_neither_late_nor_stretched() {
    const FRAME: Duration = Duration::from_nanos(21_333_333);
    let (keyframe, engine) = (multiplex::keyframe().await, Engine::new());
    let (room, mut publication) = (join(&engine, "encoder").await, Publication::default());
    let mut push =
        |demuxed: Vec<_>| publication.push(&room, &Membership::default(), demuxed).unwrap();
    let [video, audio] =
        [(*keyframe.format).clone(), format_from_config(Codec::Aac, &[0x11, 0x90]).unwrap()]
            .map(|format| Demuxed::Format { layer: 0, format });
    let picture = DemuxedFrame::video(keyframe.frame.data.clone(), 0, 0, true);
    push(vec![Demuxed::AudioAnnounced, video, Demuxed::Frame(picture)]);
    let (mut first, mut reader, mut times) = (0, None, Vec::new());
    for count in [8; 10].into_iter().chain([16; 60]) {
        tokio::time::advance(FRAME * count).await;
        let frames = (0..count).map(|index| DemuxedFrame {
            followed_by: FRAME * (count - 1 - index),
            ..DemuxedFrame::audio(b"\x21\x10"[..].into(), i64::from(first + index) * 1_920)
        });
        push([audio.clone()].into_iter().chain(frames.map(Demuxed::Frame)).collect());
        first += count;
        let reader = reader.get_or_insert_with(|| room.subscribe(engine.tracks()[1].id()).unwrap());
        while let Some(item) = unconstrained(reader.next()).now_or_never().flatten() {
            let Ok(packet) = item.into_media::<()>() else { continue };
            assert!(packet.room_time >= room.clock().now(), "frame {} is late", times.len());
            times.push(packet.room_time);
        }
    }
    assert!(times.len() > 1_000);
    let length = times[times.len() - 1].since(times[0]);
    assert!(length.abs_diff(FRAME * (times.len() as u32 - 1)) < FRAME / 4, "{length:?}");
}
