use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use tokio::net::UdpSocket;
use tympan::Codec;
use tympan::testing::Probe;
use tympan_integration::rtc::{Client, Clip};
use tympan_integration::{Browser, real_time, within};

use super::{Site, mapped_address, selected_pair, tcp, transport};

#[tokio::test(flavor = "multi_thread")]
async fn chromium_publishes_and_watches_over_ipv6_and_prefers_udp() {
    let browser = Browser::launch().await;
    let site = Site::new(transport().ip(Ipv6Addr::LOCALHOST)).await;
    let _publisher = browser.publish(&site.url("whip")).await;
    let viewer = browser.play_whep(&site.url("whep")).await;
    viewer.sees_and_hears_test_card().await;
    let [_, server] = selected_pair(&viewer).await;
    assert_eq!(server["address"].as_str().unwrap().trim_matches(['[', ']']), "::1");
    assert_eq!(server["protocol"], "udp");
}

#[tokio::test]
async fn one_port_answers_both_families_on_both_protocols() {
    let site = Site::new(transport().ip(Ipv6Addr::UNSPECIFIED)).await;
    let caller = site.caller().await;
    let first = &caller.candidates(site.port.port())[0];
    assert!(first.starts_with("udp ") && !first.contains(':'), "{first}");
    for ip in [IpAddr::from(Ipv4Addr::LOCALHOST), Ipv6Addr::LOCALHOST.into()] {
        let server = SocketAddr::new(ip, site.port.port());
        let (socket, mut reply) = (UdpSocket::bind((ip, 0)).await.unwrap(), [0; 1_000]);
        socket.connect(server).await.unwrap();
        socket.send(&caller.check()).await.unwrap();
        let length = within("a reply", socket.recv(&mut reply)).await.unwrap();
        assert_eq!(mapped_address(&reply[..length]), socket.local_addr().unwrap());
        tcp::connect(server, &caller).await;
    }
}

#[tokio::test]
async fn an_answer_with_the_most_addresses_suits_ffmpeg() {
    // Only named: no client is behind the offer to contact them.
    let ips = (0..20).map(|n| Ipv6Addr::new(0x2001, 0xdb8, !0, !0, !0, !0, !0, 0xff00 + n));
    let site = Site::new(ips.fold(transport(), |transport, ip| transport.public_ip(ip))).await;
    let caller = site.caller().await;
    let candidates = caller.candidates(site.port.port());
    let protocols: Vec<_> = candidates.iter().map(|candidate| &candidate[..3]).collect();
    assert_eq!(protocols, [["udp"; 8], ["tcp"; 8]].concat());
    assert!(candidates[0].ends_with(":ff00"), "{candidates:?}");
    assert!(caller.session.answer.len() < 8 << 10, "{}", caller.session.answer);
}

/// Forwards one peer's datagrams from `outside` to `server`, and back.
async fn forward_port(outside: UdpSocket, server: SocketAddr) {
    let (mut datagram, mut peer) = ([0; 2_000], server);
    loop {
        let (length, from) = outside.recv_from(&mut datagram).await.unwrap();
        let to = if from == server { peer } else { server };
        peer = if from == server { peer } else { from };
        outside.send_to(&datagram[..length], to).await.unwrap();
    }
}

#[tokio::test]
async fn media_flows_through_an_advertised_address_that_is_not_the_servers() {
    let (_turn, clip) = (real_time(), Clip::of(Codec::Opus).await);
    let public = Ipv4Addr::new(127, 0, 0, 2);
    let site = Site::new(transport().public_ip(public)).await;
    let caller = site.caller().await;
    assert_eq!(caller.candidates(site.port.port()), ["udp 127.0.0.2", "tcp 127.0.0.2"]);
    tcp::connect(site.port, &caller).await;

    let outside = UdpSocket::bind((public, site.port.port())).await.unwrap();
    let nat = tokio::spawn(forward_port(outside, site.port));
    let _publisher = Client::publish(&site.url("whip"), [clip.track()]).await;
    let probe = Probe::new();
    site.rooms.get("r").unwrap().engine().add_endpoint("probe", probe.clone()).unwrap();
    within("sound", probe.wait_for(|reading| reading.frames() >= 10)).await;
    nat.abort();
}
