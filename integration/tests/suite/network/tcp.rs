use std::net::{SocketAddr, TcpListener, UdpSocket};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tympan_integration::{Browser, Server, wait_until, within};

use super::{Caller, Site, mapped_address, selected_pair, transport};

fn framed(datagram: &[u8]) -> Vec<u8> {
    [&(datagram.len() as u16).to_be_bytes(), datagram].concat()
}

async fn send(to: SocketAddr, bytes: &[u8]) -> TcpStream {
    let mut stream = TcpStream::connect(to).await.unwrap();
    stream.set_nodelay(true).unwrap();
    stream.write_all(bytes).await.unwrap();
    stream
}

async fn is_answered(stream: &mut TcpStream) {
    let mut reply = vec![0; within("a reply", stream.read_u16()).await.unwrap().into()];
    stream.read_exact(&mut reply).await.unwrap();
    assert_eq!(mapped_address(&reply), stream.local_addr().unwrap());
}

async fn still_works(stream: &mut TcpStream, caller: &Caller) {
    stream.write_all(&framed(&caller.check())).await.unwrap();
    is_answered(stream).await;
}

/// A connection that has passed a check.
pub(super) async fn connect(to: SocketAddr, caller: &Caller) -> TcpStream {
    let mut stream = send(to, &[]).await;
    still_works(&mut stream, caller).await;
    stream
}

async fn is_closed_without_a_word(mut stream: TcpStream) {
    let read = within("the connection to close", stream.read_u8()).await;
    assert!(read.is_err(), "{read:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn chromium_publishes_and_watches_on_tcp_alone() {
    let browser = Browser::launch().await;
    let server = Server::serve(&["--open", "--no-rtc-udp", "--threads", "2"]).await;
    let publisher = browser.publish(&server.url("/rooms/r/whip")).await;
    let viewer = browser.play_whep(&server.url("/rooms/r/whep")).await;
    viewer.sees_and_hears_test_card().await;
    for page in [&publisher, &viewer] {
        assert_eq!(selected_pair(page).await[1]["protocol"], "tcp");
        page.run("probe.session.restartIce()").await;
    }
    viewer.sees_and_hears_test_card().await;
}

#[tokio::test]
async fn either_protocol_can_be_turned_off_but_not_both() {
    for (udp, tcp, expected) in [
        (true, true, &["udp 127.0.0.1", "tcp 127.0.0.1"][..]),
        (true, false, &["udp 127.0.0.1"]),
        (false, true, &["tcp 127.0.0.1"]),
    ] {
        let site = Site::new(transport().udp(udp).tcp(tcp)).await;
        assert_eq!(site.caller().await.candidates(site.port.port()), expected);
    }
    let error = transport().udp(false).tcp(false).bind().unwrap_err();
    assert_eq!(error.to_string(), "WebRTC needs UDP or TCP");
}

#[tokio::test]
async fn a_port_is_refused_if_either_protocol_is_taken_and_freed_with_its_transport() {
    let first = transport().bind().unwrap();
    let address = first.local_addr();
    for (udp, protocol) in [(true, "UDP"), (false, "TCP")] {
        let error = transport().port(address.port()).udp(udp).bind().unwrap_err().to_string();
        assert!(error.starts_with(&format!("cannot use {protocol} {address}")), "{error}");
    }
    drop(first);
    let is_free = async || TcpListener::bind(address).is_ok() && UdpSocket::bind(address).is_ok();
    wait_until("the port to be free", is_free).await;
}

#[tokio::test]
async fn checks_are_answered_on_either_thread_however_they_are_cut() {
    let site = Site::new(transport()).await;
    for caller in [site.caller().await, site.caller().await] {
        let checks = [(); 3].map(|()| framed(&caller.check())).concat();
        for cut in [1, 30, checks.len() / 2, checks.len()] {
            let mut stream = send(site.port, &checks[..cut]).await;
            // By the time that a later connection is answered, the first part has been read.
            connect(site.port, &caller).await;
            stream.write_all(&checks[cut..]).await.unwrap();
            for _ in 0..3 {
                is_answered(&mut stream).await;
            }
        }
    }
}

#[tokio::test]
async fn a_peer_that_is_slow_to_read_holds_up_nobody_and_catches_up() {
    // The replies outgrow the system's buffers, and fit into the server's own.
    const CHECKS: usize = 2_500;
    let site = Site::new(transport().threads(1)).await;
    let (slow, other) = (site.caller().await, site.caller().await);
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(16 << 10).unwrap();
    let mut stream = socket.connect(site.port).await.unwrap();
    let checks = framed(&slow.check()).repeat(CHECKS);
    within("the server to read", stream.write_all(&checks)).await.unwrap();
    let mut neighbour = connect(site.port, &other).await;
    for _ in 0..20 {
        still_works(&mut neighbour, &other).await;
    }
    for _ in 0..CHECKS {
        is_answered(&mut stream).await;
    }
}

#[tokio::test]
async fn a_connection_that_passes_no_check_is_closed_and_disturbs_nobody() {
    let site = Site::new(transport()).await;
    let caller = site.caller().await;
    let mut real = connect(site.port, &caller).await;
    let wrong_password = Caller { password: "guess".into(), ..caller.clone() };
    let wrong_session = Caller { username: "nobody:here".into(), ..caller.clone() };
    for bytes in [
        b"GET / HTTP/1.1\r\n\r\n".to_vec(),
        framed(&[]),
        framed(&caller.check()[..19]),
        framed(&[0x80; 100]),
        framed(&wrong_password.check()),
        framed(&wrong_session.check()),
        // This one is left to time out.
        framed(&caller.check())[..30].to_vec(),
    ] {
        is_closed_without_a_word(send(site.port, &bytes).await).await;
        still_works(&mut real, &caller).await;
    }
}

#[tokio::test]
async fn a_crowd_of_silent_connections_keeps_no_peer_out() {
    let site = Site::new(transport()).await;
    let (caller, mut crowd) = (site.caller().await, Vec::new());
    for _ in 0..300 {
        crowd.push(send(site.port, &[]).await);
    }
    connect(site.port, &caller).await;
    // It would still be answered, had it not been pushed out.
    let mut oldest = crowd.remove(0);
    _ = oldest.write_all(&framed(&caller.check())).await;
    is_closed_without_a_word(oldest).await;
}

#[tokio::test]
async fn a_session_keeps_its_liveliest_connections_until_it_ends() {
    let site = Site::new(transport()).await;
    let caller = site.caller().await;
    let (mut lively, mut others) = (connect(site.port, &caller).await, Vec::new());
    for _ in 0..16 {
        others.push(connect(site.port, &caller).await);
        still_works(&mut lively, &caller).await;
    }
    is_closed_without_a_word(others.remove(0)).await;
    still_works(&mut others[0], &caller).await;

    caller.session.delete().await;
    for mut stream in others.into_iter().chain([lively]) {
        within("the connection to close", stream.read_to_end(&mut Vec::new())).await.unwrap();
    }
}
