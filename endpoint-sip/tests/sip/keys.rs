//! DTMF.

use tympan_endpoint_sip::{Command, Notice};

use crate::phone::{KEYS, Rtp};
use crate::rig::{Rig, next_event};

/// An event code, a timestamp, a duration and whether it is the end.
type Report = (u8, u32, u16, bool);

fn press(code: u8, timestamp: u32) -> Vec<Report> {
    let reports = [(160, false), (320, false), (480, true), (480, true), (480, true)];
    reports.map(|(duration, is_end)| (code, timestamp, duration, is_end)).into()
}

/// The keys that the application hears of, for reports without markers and these sequence numbers.
async fn keys_in(reports: Vec<Report>, sequence: impl Fn(u16) -> u16) -> String {
    let mut rig = Rig::new().await;
    let (mut call, media) = rig.connect().await;
    for (index, (code, timestamp, duration, is_end)) in
        (0..).zip([reports, press(15, 1 << 20)].concat())
    {
        let payload = [[code, u8::from(is_end) << 7], duration.to_be_bytes()].concat();
        let packet =
            Rtp { kind: KEYS, marker: false, sequence: sequence(index), timestamp, payload };
        packet.send(&rig.phone.rtp, media).await;
    }
    let mut keys = String::new();
    loop {
        match next_event(&mut call).await {
            Notice::Digit('D') => return keys,
            Notice::Digit(key) => keys.push(key),
            other => panic!("{other:?}"),
        }
    }
}

#[tokio::test]
async fn each_digit_comes_once_without_markers_and_with_one_timestamp() {
    let reports = [1, 1, 2, 11, 11].map(|code| press(code, 8_000)).concat();
    assert_eq!(keys_in(reports.clone(), |index| index.wrapping_sub(7)).await, "112##");
    let ends_share_a_number = |index: u16| index / 5 * 3 + (index % 5).min(2);
    assert_eq!(keys_in(reports.clone(), ends_share_a_number).await, "112##");
    let first_two_swapped = |index: u16| index / 5 * 5 + [1, 0, 2, 3, 4][usize::from(index % 5)];
    assert_eq!(keys_in(reports, first_two_swapped).await, "112##");
}

#[tokio::test]
async fn each_digit_comes_once_through_loss_and_wandering_timestamps() {
    let without_ends = [&press(5, 0)[..2], &press(5, 4_000)[..2]].concat();
    assert_eq!(keys_in(without_ends, |index| index).await, "55");
    let only_ends = [&press(5, 0)[4..], &press(5, 4_000)[4..]].concat();
    assert_eq!(keys_in(only_ends, |index| index * 5).await, "55");
    let wandering =
        (0..).zip(press(7, 0)).map(|(n, (code, _, length, end))| (code, n * 160, length, end));
    assert_eq!(keys_in(wandering.collect(), |index| index).await, "7");
    let held_for_long = vec![(9, 0, 160, false), (9, 0, 0xffff, false), (9, 0xffff, 160, false)];
    assert_eq!(keys_in(held_for_long, |index| index).await, "9");
}

#[tokio::test]
async fn our_digits_are_events_in_the_stream_of_sound() {
    let mut rig = Rig::new().await;
    let (call, _) = rig.connect().await;
    call.send(Command::SendDigits("11#".parse().unwrap())).await.unwrap();
    let (mut events, mut last) = (Vec::new(), Rtp::receive(&rig.phone.rtp).await);
    events.extend(Some(last.clone()).filter(|packet| packet.kind == KEYS));
    while events.len() < 21 {
        let packet = Rtp::receive(&rig.phone.rtp).await;
        assert_eq!(packet.sequence, last.sequence.wrapping_add(1));
        events.extend(Some(packet.clone()).filter(|packet| packet.kind == KEYS));
        last = packet;
    }
    for (press, code) in events.chunks(7).zip([1, 1, 11]) {
        for (index, packet) in (0..).zip(press) {
            let [high, low] = (160 * (index + 1).min(5u16)).to_be_bytes();
            assert_eq!(packet.payload, [code, if index < 4 { 10 } else { 138 }, high, low]);
            assert_eq!((packet.marker, packet.timestamp), (index == 0, press[0].timestamp));
        }
    }
    assert_ne!(events[0].timestamp, events[7].timestamp);
}

#[tokio::test]
async fn a_phone_without_events_has_its_digits_by_info() {
    let mut rig = Rig::new().await;
    let (mut call, _) = rig.connect_with(&rig.phone.sdp_with("0", ""), |call| call).await;
    for (body, key) in [("Signal=*\r\nDuration=160\r\n", '*'), ("Signal= 11\r\n", '#'), ("7", '7')]
    {
        let info = rig.phone.compose("INFO", "Content-Type: application/dtmf-relay\r\n", body);
        rig.phone.send(&info).await;
        rig.phone.expect("200").await;
        rig.phone.send(&info).await;
        assert_eq!(next_event(&mut call).await, Notice::Digit(key));
    }
    call.send(Command::SendDigits("4#".parse().unwrap())).await.unwrap();
    assert!(rig.phone.agree_to("INFO", "").await.has("Signal=4\r\n"));
    assert!(rig.phone.agree_to("INFO", "").await.has("Signal=#\r\n"));
}
