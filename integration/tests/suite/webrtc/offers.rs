//! Offers that are odd, unusable or broken.

use reqwest::StatusCode;
use tympan::Codec::{self, Av1, H264, Opus, Vp8, Vp9};
use tympan_integration::rtc::{Offer, Session, attribute, post_offer};
use tympan_integration::{http, wait_until};

use super::{Call, Room, assert_unbroken, transport};

fn without(sdp: &str, start: &str) -> String {
    sdp.split_inclusive('\n').filter(|line| !line.starts_with(start)).collect()
}

fn video_section(sdp: &str) -> &str {
    &sdp[sdp.find("m=video").unwrap()..]
}

/// The name of the codec that an answer puts first for video.
fn chosen(answer: &str) -> &str {
    let section = video_section(answer);
    let start = format!("a=rtpmap:{} ", section.split_whitespace().nth(3).unwrap());
    section.split_once(&start).unwrap().1.split('/').next().unwrap()
}

fn with_second_video(offer: &str) -> String {
    let section = without(&without(video_section(offer), "a=ssrc"), "a=msid");
    let mid = format!("a=mid:{}", attribute(&section, "mid").unwrap());
    let group = attribute(offer, "group").unwrap();
    offer.replace(group, &format!("{group} more")) + &section.replace(&mid, "a=mid:more")
}

/// Offers that neither route can take, each with a word that the reason must have.
fn unusable(offer: &str) -> Vec<(Vec<u8>, &'static str)> {
    let opposite = if offer.contains("a=sendonly") { "a=recvonly" } else { "a=sendonly" };
    let texts = [
        (String::new(), "v=0"),
        ("{\"type\": \"offer\"}".into(), "line 1"),
        (offer[..offer.find("m=").unwrap()].into(), "media"),
        (without(offer, "a=fingerprint"), "fingerprint"),
        (without(offer, "a=ice-pwd"), "ice"),
        (without(offer, "a=mid"), "mid"),
        (offer.replace("H264/", "THEORA/").replace("opus/", "speex/"), "codec"),
        (offer.replace("a=sendonly", opposite).replace("a=recvonly", opposite), "neither"),
    ];
    let not_text = [offer.as_bytes(), b"a=\xff\xfe\r\n"].concat();
    texts.into_iter().map(|(text, word)| (text.into(), word)).chain([(not_text, "utf-8")]).collect()
}

async fn assert_refused(url: &str, offer: impl Into<Vec<u8>>, word: &str) {
    let reply = post_offer(url, offer.into()).await;
    let (status, reason) = (reply.status(), reply.text().await.unwrap());
    assert!([400, 422].contains(&status.as_u16()), "{word}: {status} from {url}: {reason}");
    assert!(reason.to_lowercase().contains(word), "no {word:?} from {url}: {reason}");
}

#[tokio::test]
async fn a_bad_offer_is_refused_with_its_reason_while_a_call_goes_on() {
    let call = Call::start().await;
    let before = call.viewer.log().played(&call.video).count();
    for (url, offer) in call.room.doors() {
        for (offer, word) in unusable(&offer) {
            assert_refused(url, offer, word).await;
        }
        let padded = format!("{offer}a=padding:{}\r\n", "x".repeat(256 << 10));
        assert_eq!(post_offer(url, padded).await.status(), StatusCode::PAYLOAD_TOO_LARGE);
    }
    wait_until("only the call", async || call.room.engine.endpoints().len() == 2).await;
    assert_unbroken(
        &call.viewer.plays(&call.video, 10).await[before..],
        &call.publisher,
        &call.video,
    );
}

#[tokio::test]
async fn a_publishers_offer_is_refused_whole_if_a_part_is_unusable() {
    let room = Room::for_signalling(transport()).await;
    let offer = Offer::sending([H264, Opus]).sdp();
    assert_refused(&room.whip, offer.replace("H264/", "THEORA/"), "video").await;
    assert_refused(&room.whip, offer.replace("opus/", "speex/"), "audio").await;
    assert_refused(&room.whip, with_second_video(&offer), "video").await;
    for (one, other) in [("a", "a"), ("lo", "hi-res"), ("resolution1", "resolution2")] {
        let layers = format!("a=rid:{one} send\r\na=rid:{other} send\r\n");
        let offer = format!("{offer}{layers}a=simulcast:send {one};{other}\r\n");
        assert_refused(&room.whip, offer, &format!("{other:?}")).await;
    }
    assert!(room.engine.endpoints().is_empty());
}

#[tokio::test]
async fn an_offer_must_be_sent_as_sdp() {
    let room = Room::for_signalling(transport()).await;
    for (url, offer) in room.doors() {
        for (media_type, status) in [
            (None, StatusCode::UNSUPPORTED_MEDIA_TYPE),
            (Some("application/json"), StatusCode::UNSUPPORTED_MEDIA_TYPE),
            (Some("Application/SDP; charset=utf-8"), StatusCode::CREATED),
        ] {
            let mut request = http().post(url).body(offer.clone());
            if let Some(media_type) = media_type {
                request = request.header("content-type", media_type);
            }
            let reply = request.send().await.unwrap();
            assert_eq!(reply.status(), status, "{media_type:?}");
            assert!(status.is_success() || reply.text().await.unwrap().contains("application/sdp"));
        }
    }
}

/// Drops, doubles, swaps or cuts a line, or replaces a number in it.
fn damage(lines: &mut Vec<String>, random: &mut fastrand::Rng) {
    let (place, other) = (random.usize(..lines.len()), random.usize(..lines.len()));
    let line = lines[place].clone();
    match random.u8(..5) {
        0 => drop(lines.remove(place)),
        1 => lines.insert(other, line),
        2 => lines.swap(place, other),
        3 => lines[place].truncate(random.usize(..=line.len())),
        _ => {
            let numbers = line.split(|c: char| !c.is_ascii_digit()).filter(|word| !word.is_empty());
            let new =
                random.choice(["0", "1", "96", "97", "112", "255", "-1", "4294967296"]).unwrap();
            if let Some(old) = random.choice(numbers.collect::<Vec<_>>()) {
                lines[place] = line.replacen(old, new, 1);
            }
        }
    }
}

#[tokio::test]
async fn randomly_damaged_offers_are_taken_or_refused_while_a_call_goes_on() {
    let call = Call::start().await;
    let mut random = fastrand::Rng::with_seed(7);
    for (url, offer) in call.room.doors() {
        for _ in 0..300 {
            let mut lines = offer.lines().map(String::from).collect();
            (0..random.u8(1..4)).for_each(|_| damage(&mut lines, &mut random));
            let damaged = lines.join("\r\n") + "\r\n";

            let reply = post_offer(url, damaged.clone()).await;
            if reply.status() == StatusCode::CREATED {
                let location = call.room.app.url(reply.headers()["location"].to_str().unwrap());
                http().delete(location).send().await.unwrap();
            } else {
                assert!(reply.status().is_client_error(), "{reply:?} for\n{damaged}");
                assert_ne!(reply.text().await.unwrap(), "", "{damaged}");
            }
        }
    }
    wait_until("only the call", async || call.room.engine.endpoints().len() == 2).await;
    call.goes_on().await;
}

#[tokio::test]
async fn h264_is_chosen_wherever_a_publisher_offers_it() {
    let room = Room::for_signalling(transport()).await;
    let offers: [(&[Codec], _); 3] =
        [(&[Vp8, Vp9, H264, Av1], "H264"), (&[H264, Vp8], "H264"), (&[Vp9], "VP9")];
    for (codecs, name) in offers {
        let session = Session::create(&room.whip, &Offer::sending(codecs.to_vec()).sdp()).await;
        assert_eq!(chosen(&session.answer), name, "{codecs:?}");
    }
}

#[tokio::test]
async fn an_application_may_prefer_and_forbid_codecs() {
    let room = Room::for_signalling(transport().codecs([Vp9, Vp8])).await;
    let session = Session::create(&room.whip, &Offer::sending([H264, Vp8, Vp9]).sdp()).await;
    assert_eq!(chosen(&session.answer), "VP9");
    assert_refused(&room.whip, Offer::sending([H264]).sdp(), "vp9").await;
}

#[tokio::test]
async fn a_viewer_who_can_play_nothing_of_the_stream_is_told_its_codec() {
    let call = Call::start().await;
    assert_refused(&call.room.whep, Offer::receiving([Vp8]).sdp(), "h.264").await;
    call.goes_on().await;
}

#[tokio::test]
async fn every_common_profile_of_h264_is_taken() {
    let room = Room::for_signalling(transport()).await;
    for (url, offer) in room.doors() {
        for profile in
            ["42001f", "42c01e", "42e034", "4d001f", "4d4028", "640028", "640c1f", "640033"]
        {
            let session = Session::create(url, &offer.replace("42e01f", profile)).await;
            assert_eq!(chosen(&session.answer), "H264", "{profile}");
        }
    }
}

/// FFmpeg's muxer is the DTLS server, offers no feedback, and bundles a section that it lacks.
#[tokio::test]
async fn an_offer_of_one_track_as_ffmpeg_writes_it_is_taken() {
    let room = Room::for_signalling(transport()).await;
    for (codec, mid) in [(Opus, "0"), (H264, "1")] {
        let offer = Offer::sending([codec]).without_rtx().sdp();
        let own_mid = attribute(&offer, "mid").unwrap();
        let offer = without(&without(&offer, "a=rtcp-fb"), "a=extmap")
            .replace(&format!("a=mid:{own_mid}"), &format!("a=mid:{mid}"))
            .replace(&format!("BUNDLE {own_mid}"), "BUNDLE 0 1")
            .replace("setup:actpass", "setup:passive");
        let answer = Session::create(&room.whip, &offer).await.answer;
        assert_eq!(attribute(&answer, "setup"), Some("active"));
        assert_eq!(attribute(&answer, "mid"), Some(mid));
    }
}

/// OBS gives up unless they all are.
#[tokio::test]
async fn every_simulcast_layer_is_accepted() {
    let room = Room::for_signalling(transport()).await;
    let layers = "a=rid:0 send\r\na=rid:1 send\r\na=rid:2 send\r\na=simulcast:send 0;1;2\r\n";
    let offer = without(&Offer::sending([H264]).without_rtx().sdp(), "a=ssrc") + layers;
    let answer = Session::create(&room.whip, &offer).await.answer;
    assert_eq!(attribute(&answer, "simulcast"), Some("recv 0;1;2"), "{answer}");
}
