//! Our muxer against our demuxer. The suite has FFmpeg judge each.

use std::time::Duration;

use fastrand::Rng;
use tympan_engine::RoomTime;
use tympan_rtp::Frame;
use tympan_streaming::{Demuxed, Formats, Unit};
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
