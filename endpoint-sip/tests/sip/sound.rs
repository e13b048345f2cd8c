//! Whose audio goes where.

use std::time::Duration;

use tokio::time::interval;
use tympan_engine::Codec;
use tympan_rtp::G711;

use crate::phone::{Rtp, socket};
use crate::rig::{Rig, within};

#[tokio::test]
async fn media_from_another_port_is_latched_briefly_and_then_others_are_ignored() {
    let mut rig = Rig::new().await;
    let (real, late) = (socket().await, socket().await);
    let stranger = tokio::net::UdpSocket::bind("127.0.0.2:0").await.unwrap();
    let (_call, media) = rig.connect().await;
    Rtp::sound(1, 0x66).send(&stranger, media).await;
    Rtp::sound(1, 0x11).send(&real, media).await;

    // The gateway's own timestamps tell when the three seconds are over.
    let first = Rtp::receive(&real).await.timestamp;
    while Rtp::receive(&real).await.timestamp.wrapping_sub(first) < 8_000 * 7 / 2 {}
    Rtp::sound(2, 0x66).send(&late, media).await;
    Rtp::sound(3, 0x66).send(&rig.phone.rtp, media).await;
    Rtp::sound(4, 0x22).send(&real, media).await;
    assert_eq!(rig.room_hears(0x22).await, [0x11, 0x22]);
    Rtp::receive(&real).await;
    assert!([late, stranger].iter().all(|socket| socket.try_recv(&mut [0; 16]).is_err()));
}

#[tokio::test]
async fn callers_on_one_port_hear_the_sum_of_the_others() {
    const LEVELS: [i16; 4] = [1_000, 2_000, 4_000, 8_000];
    let rig = Rig::new().await;
    let mut phones = Vec::new();
    for _ in LEVELS {
        let mut phone = rig.other_phone().await;
        phone.request("INVITE", &phone.sdp("sendrecv")).await;
        rig.add(rig.next_call().await.accept());
        let media = phone.acknowledge("200", "").await.media();
        phones.push((phone, media));
    }
    let speaking = async {
        let mut ticks = interval(Duration::from_millis(20));
        for sequence in 0.. {
            ticks.tick().await;
            for ((phone, media), level) in phones.iter().zip(LEVELS) {
                Rtp::sound(sequence, G711::MuLaw.encode(level)).send(&phone.rtp, *media).await;
            }
        }
    };
    let hearing =
        futures::future::join_all(phones.iter().zip(LEVELS).map(async |((phone, _), own)| {
            let is_others = |code: &u8| G711::MuLaw.decode(*code).abs_diff(15_000 - own) < 450;
            let mut in_a_row = 0;
            while in_a_row < 10 {
                let is_right = Rtp::receive(&phone.rtp).await.payload.iter().all(is_others);
                in_a_row = if is_right { in_a_row + 1 } else { 0 };
            }
        }));
    tokio::select! {
        () = speaking => unreachable!(),
        _ = within("each to hear the others", hearing) => {}
    }
}

#[tokio::test]
async fn a_change_of_codec_in_the_call_gives_a_new_track() {
    let mut rig = Rig::new().await;
    rig.connect().await;
    let codecs = || rig.room.tracks().iter().map(|track| track.format().codec).collect::<Vec<_>>();
    assert_eq!(codecs(), [Codec::Pcm]);
    let opus = rig.phone.sdp_with("107 8", "a=rtpmap:107 OPUS/48000/2\r\n");
    assert!(rig.phone.invite(&opus, "200").await.has("RTP/AVP 107\r\n"));
    assert_eq!(codecs(), [Codec::Opus]);
    within("Opus", async { while Rtp::receive(&rig.phone.rtp).await.kind != 107 {} }).await;
}
