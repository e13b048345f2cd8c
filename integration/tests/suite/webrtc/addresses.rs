//! Who may send to the shared port, and peers whose addresses change.

use std::io::ErrorKind;
use std::net::UdpSocket;

use tympan::Kind;
use tympan::rooms::Rooms;
use tympan::webrtc::{self, Transport};
use tympan_integration::rtc::{Fate, Offer, Session, attribute};
use tympan_integration::{App, is_in_own_network, wait_for};

use super::{Call, assert_unbroken, catches_up, transport};

/// A binding request for the session of this answer, from someone who lacks its password.
fn unsigned_binding_request(answer: &str) -> Vec<u8> {
    let attribute_of = |kind: u16, value: &[u8]| {
        let mut bytes = [&kind.to_be_bytes(), &(value.len() as u16).to_be_bytes(), value].concat();
        bytes.resize(bytes.len().next_multiple_of(4), 0);
        bytes
    };
    let username = format!("{}:someone", attribute(answer, "ice-ufrag").unwrap());
    let (priority, use_candidate, integrity) = (0x24, 0x25, 0x08);
    let body = [
        attribute_of(0x06, username.as_bytes()),
        attribute_of(priority, &[0x7f; 4]),
        attribute_of(use_candidate, &[]),
        attribute_of(integrity, &[0; 20]),
    ]
    .concat();
    [b"\x00\x01", &(body.len() as u16).to_be_bytes()[..], b"\x21\x12\xa4\x42", &[7; 12], &body]
        .concat()
}

#[tokio::test]
async fn datagrams_from_an_address_that_passed_no_check_disturb_nobody() {
    let Call { publisher, viewer, video, room, .. } = &Call::start().await;
    let before = viewer.log().played(video).count();
    let [request, viewers_request] =
        [publisher, viewer].map(|client| unsigned_binding_request(&client.session().answer));
    let ssrc = publisher.log().packets[0].ssrc.to_be_bytes();
    let fatal_dtls_alert = b"\x15\xfe\xfd\0\0\0\0\0\0\0\x09\0\x02\x02\x28".to_vec();
    let rtp = [&b"\x80\x60\0\x01\0\0\0\0"[..], &ssrc, &[0; 100]].concat();
    let rtcp_goodbye = [&b"\x81\xcb\0\x01"[..], &ssrc].concat();

    // From several ports, so as to reach both forwarding threads.
    let strangers = [(); 6].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    for stranger in &strangers {
        let whole = [
            &request,
            &viewers_request,
            &fatal_dtls_alert,
            &rtp,
            &rtcp_goodbye,
            &vec![0xff; 9_000],
        ];
        let cut_short = [0, 1, 19, 20, 23].map(|length| &request[..length]);
        for datagram in whole.map(Vec::as_slice).into_iter().chain(cut_short) {
            stranger.send_to(datagram, room.rtc_address).unwrap();
        }
        viewer.plays(video, 1).await;
    }

    assert_unbroken(&viewer.plays(video, 15).await[before..], publisher, video);
    for stranger in strangers {
        stranger.set_nonblocking(true).unwrap();
        assert_eq!(
            stranger.recv(&mut [0; 2_000]).map_err(|error| error.kind()),
            Err(ErrorKind::WouldBlock)
        );
    }
}

#[tokio::test]
async fn a_transport_for_this_machine_hears_no_other_host() {
    // The route lets a socket send from an address that no interface has.
    let network = "ip link add near type veth peer name far
        ip address add 198.51.100.2/24 dev near
        ip link set near up
        ip link set far up
        ip route add local 203.0.113.0/24 dev lo";
    if !is_in_own_network(network).await {
        return;
    }
    let (private, open) = (transport().this_machine_only(), transport().ip([0, 0, 0, 0]));
    for (builder, heard) in [(private, 1), (open, 3)] {
        let transport = builder.threads(1).bind().unwrap();
        let app = App::serve(webrtc::router(Rooms::new(), transport.clone())).await;
        let session =
            Session::create(&app.url("/r/whep"), &Offer::receiving_anything().sdp()).await;
        let request = unsigned_binding_request(&session.answer);
        for sender in ["203.0.113.9", "203.0.113.9", "198.51.100.2"] {
            let socket = UdpSocket::bind((sender, 0)).unwrap();
            socket.send_to(&request, ("198.51.100.2", transport.local_addr().port())).unwrap();
        }
        let received = async || transport.traffic().packets_received;
        assert_eq!(wait_for("the last datagram", received, |count| *count >= heard).await, heard);
    }
}

#[tokio::test]
async fn even_well_encrypted_media_is_dropped_if_its_address_passed_no_check() {
    let call = Call::start().await;
    let Call { publisher, viewer, audio, .. } = &call;
    // Audio, because lost video would come again by the right way.
    publisher.set_fate(
        |packet| if packet.kind == Kind::Audio { Fate::Strayed } else { Fate::Delivered },
    );
    publisher.until("stray packets", |log| log.lost.len() >= 10).await;
    publisher.set_fate(|_| Fate::Delivered);
    call.goes_on().await;

    let (sent, heard) = (publisher.log(), audio.numbers(viewer.log().played(audio)));
    let strayed = sent
        .played(audio)
        .filter(|frame| sent.lost.iter().any(|packet| packet.timestamp == frame.timestamp));
    let strayed = audio.numbers(strayed);
    assert!(
        strayed.len() >= 10 && strayed.iter().all(|number| !heard.contains(number)),
        "{strayed:?} in {heard:?}"
    );
}

/// The kernel picks a thread by the source port, so most runs cross over at least once. The
/// simulated network does so every time.
#[tokio::test]
async fn a_call_goes_on_when_source_ports_change() {
    let call = Call::start().await;
    for _ in 0..2 {
        call.publisher.change_port();
        call.viewer.change_port();
        call.goes_on().await;
    }
}

#[tokio::test]
async fn a_call_goes_on_from_new_ports_after_ice_restarts() {
    let Call { publisher, viewer, video, audio, room } = &Call::start().await;
    let tracks = || room.engine.tracks().iter().map(|track| track.id()).collect::<Vec<_>>();
    let before = tracks();
    for client in [publisher, viewer, publisher, viewer] {
        client.restart_ice().await;
        catches_up(viewer, publisher, video).await;
        catches_up(viewer, publisher, audio).await;
    }
    assert_eq!(tracks(), before);
}

#[tokio::test]
async fn a_second_transport_refuses_a_port_that_is_in_use() {
    let call = Call::start().await;
    let address = call.room.rtc_address;
    for threads in [1, 2] {
        let second =
            Transport::builder().ip(address.ip()).port(address.port()).threads(threads).bind();
        let Err(error) = second else { panic!("{address} was bound twice") };
        assert!(error.to_string().contains(&address.port().to_string()), "{error}");
    }
    call.goes_on().await;
}
