use std::sync::Arc;

use rtcp_types::prelude::*;
use rtcp_types::{Nack, ReceiverReport, ReportBlock, SenderReport, TransportFeedback};
use rtp_types::RtpPacket;
use tympan_rtp::srtp::{Decryptor, Profile};

use super::*;

const MEDIA: u8 = 96;
const RTX: u8 = 97;
const RED: u8 = 63;
const PLAIN: PayloadFormat = PayloadFormat { number: MEDIA, has_nack: true, rtx: None, red: None };

/// A sender of one stream, with no feedback to pace by.
struct Rig {
    sender: Sender,
    encryptor: Encryptor,
    decryptor: Decryptor,
    now: Instant,
    ssrc: u32,
}

impl Rig {
    fn new(kind: Kind, format: PayloadFormat, extensions: Extensions) -> Self {
        let (now, profile, master) = (Instant::now(), Profile::Aes128Gcm, [3; 28]);
        let mut sender = Sender::new(now);
        let (mid, formats) = ("v1".into(), vec![format]);
        sender.set_sections(vec![Some(Agreement {
            mid,
            kind,
            is_sent: true,
            formats,
            extensions,
        })]);
        Self {
            ssrc: sender.sources(0).unwrap().ssrc,
            encryptor: Encryptor::new(profile, &master).unwrap(),
            decryptor: Decryptor::new(profile, &master).unwrap(),
            sender,
            now,
        }
    }

    fn video(format: PayloadFormat) -> Self {
        Self::new(Kind::Video, format, Extensions::default())
    }

    /// Lets `millis` pass, and gives the SRTP and the SRTCP that are then sent.
    fn sent(&mut self, millis: u64) -> (Vec<Vec<u8>>, Vec<Vec<u8>>) {
        let mut sent = Vec::new();
        self.now += Duration::from_millis(millis);
        self.sender.send(&mut self.encryptor, self.now, &mut |it| sent.push(it.to_vec()));
        sent.into_iter().partition(|datagram| datagram[1] != SenderReport::PACKET_TYPE)
    }

    fn write(&mut self, sequence: u64, payload: &[u8]) -> Vec<Vec<u8>> {
        let packet = OutgoingRtp {
            payload_type: MEDIA,
            payload: Arc::from(payload),
            sequence,
            timestamp: 960 * sequence as u32,
            marker: false,
            audio_level: Some(30),
            rotation: None,
            ids: None,
        };
        self.sender.write(0, packet, self.now);
        self.sent(0).0
    }

    fn open(&mut self, sealed: &[u8]) -> Vec<u8> {
        let mut packet = sealed.to_vec();
        let size = self.decryptor.rtp(&mut packet).unwrap();
        packet[..size].to_vec()
    }

    fn hear(&mut self, rtcp: impl RtcpPacketWriter) -> Vec<Vec<u8>> {
        let mut bytes = vec![0; rtcp.calculate_size().unwrap()];
        rtcp.write_into(&mut bytes).unwrap();
        self.sender.receive(&bytes, self.now);
        self.sent(0).0
    }

    fn nack(&mut self, numbers: impl IntoIterator<Item = u16>) -> Vec<Vec<u8>> {
        let nack = numbers.into_iter().fold(Nack::builder(), |nack, it| nack.add_rtp_sequence(it));
        self.hear(TransportFeedback::builder_owned(nack).media_ssrc(self.ssrc))
    }
}

#[test]
fn extensions_take_the_form_that_their_ids_need() {
    for (id, profile, bytes) in [
        (4, 0xbede, &[0x41, b'v', b'1', 0x10, 0x9e, 0, 0, 0][..]),
        (16, 0x1000, &[16, 2, b'v', b'1', 1, 1, 0x9e, 0]),
    ] {
        let ids = Extensions { mid: Some(id), audio_level: Some(1), ..Extensions::default() };
        let mut rig = Rig::new(Kind::Audio, PLAIN, ids);
        let sealed = rig.write(7, b"sound");
        let packet = rig.open(&sealed[0]);
        let packet = RtpPacket::parse(&packet).unwrap();
        assert_eq!(packet.extension(), Some((profile, bytes)));
        assert_eq!((packet.sequence_number(), packet.payload()), (7, &b"sound"[..]));
    }
}

#[test]
fn rtx_repeats_a_packet_from_before_a_rollover_under_numbers_of_its_own() {
    let mut rig = Rig::video(PayloadFormat { rtx: Some(RTX), ..PLAIN });
    for sequence in [65_534, 65_537, 65_535] {
        rig.write(sequence, &[sequence as u8; 900]);
    }
    let sealed = rig.nack([65_535, 0]);
    let [sealed] = &sealed[..] else { panic!("not one packet") };
    let packet = rig.open(sealed);
    let packet = RtpPacket::parse(&packet).unwrap();
    assert_eq!((packet.ssrc(), packet.payload_type()), (rig.ssrc + 1, RTX));
    assert_eq!(packet.payload(), [0xff; 902]);
}

#[test]
fn without_rtx_the_same_bytes_are_sent_again_and_never_others() {
    let mut rig = Rig::video(PLAIN);
    let first = rig.write(5, &[1; 900]);
    assert_eq!(rig.write(5, &[2; 900]).len(), 0);
    assert_eq!(rig.nack([5]), first);
    assert_eq!(rig.nack([5]).len(), 0, "the answer is still on its way");
}

#[test]
fn a_flood_of_nacks_gets_half_as_much_as_the_media() {
    let mut rig = Rig::video(PayloadFormat { rtx: Some(RTX), ..PLAIN });
    (0..100).for_each(|sequence| _ = rig.write(sequence, &[0; 1_000]));
    let repeated: usize = (0..20).map(|_| rig.sent(40).0.len() + rig.nack(0..100).len()).sum();
    assert_eq!(repeated, 50);
}

#[test]
fn audio_is_sent_twice_for_a_while_after_a_report_of_loss() {
    let mut rig =
        Rig::new(Kind::Audio, PayloadFormat { red: Some(RED), ..PLAIN }, Extensions::default());
    let payload = |rig: &mut Rig, sequence, sound: &[u8]| {
        let sealed = rig.write(sequence, sound);
        let packet = rig.open(&sealed[0]);
        (packet[1], packet[12..].to_vec())
    };
    let report = |ssrc, lost| {
        ReceiverReport::builder(1).add_report_block(ReportBlock::builder(ssrc).fraction_lost(lost))
    };
    rig.hear(report(rig.ssrc, 1));
    payload(&mut rig, 1, b"one");
    assert_eq!(payload(&mut rig, 2, b"two"), (MEDIA, b"two".into()));
    rig.hear(report(rig.ssrc, 13));
    payload(&mut rig, 3, b"three");
    // 960 ticks ago, and five bytes.
    assert_eq!(payload(&mut rig, 4, b"four"), (RED, b"\xe0\x0f\x00\x05\x60threefour".into()));
    assert_eq!(payload(&mut rig, 6, b"six"), (MEDIA, b"six".into()));
    rig.sent(15_000);
    assert_eq!(payload(&mut rig, 7, b"seven"), (MEDIA, b"seven".into()));
}

#[test]
fn reports_begin_with_the_media_and_give_the_round_trip() {
    let mut rig = Rig::video(PLAIN);
    assert_eq!(rig.sent(2_000).1.len(), 0);
    // Media may be ahead of the room's clock.
    rig.sender.set_clock(0, 100_000, 90_000, rig.now + Duration::from_millis(1_500));
    rig.write(1, &[0; 700]);
    let mut sealed = rig.sent(1_000).1.remove(0);
    rig.decryptor.rtcp(&mut sealed).unwrap();
    let report = SenderReport::parse(&sealed[..28]).unwrap();
    assert_eq!(
        (report.rtp_timestamp(), report.packet_count(), report.octet_count()),
        (55_000, 1, 700)
    );

    rig.sent(330);
    let block = ReportBlock::builder(rig.ssrc)
        .fraction_lost(64)
        .last_sender_report_timestamp((report.ntp_timestamp() >> 16) as u32)
        .delay_since_last_sender_report_timestamp(1 << 14);
    rig.hear(ReceiverReport::builder(1).add_report_block(block));
    let mut quality = Quality::default();
    rig.sender.measure(&mut quality);
    assert_eq!(quality.downstream_loss, Some(0.25));
    assert!((79..=80).contains(&quality.round_trip.unwrap().as_millis()));
}

#[test]
fn a_section_keeps_its_ssrc_with_its_mid_and_no_ssrc_comes_twice() {
    let (mut sender, mut seen) = (Sender::new(Instant::now()), Vec::new());
    for mid in ["a", "a", "b", "a"] {
        let (formats, extensions) = (vec![PLAIN], Extensions::default());
        let agreement =
            Agreement { mid: mid.into(), kind: Kind::Video, is_sent: true, formats, extensions };
        sender.set_sections(vec![Some(agreement)]);
        seen.push(sender.sources(0).unwrap().ssrc);
    }
    assert_eq!(Vec::from_iter(seen.iter().map(|ssrc| ssrc - seen[0])), [0, 0, 2, 4]);
}
