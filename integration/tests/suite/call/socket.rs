//! WebSocket messages that the server can neither read nor skip.

use std::net::Ipv4Addr;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tympan::rooms::Rooms;
use tympan::webrtc::{Conference, Transport};
use tympan_integration::{App, wait_until, within};

const UPGRADE: &str = "GET /r/ws HTTP/1.1\r\nHost: test\r\nConnection: Upgrade\r\n\
    Upgrade: websocket\r\nSec-WebSocket-Version: 13\r\n\
    Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n";

/// A text frame that claims this length, with a mask that changes nothing.
fn frame(length: usize, payload: &[u8]) -> Vec<u8> {
    [&[0x81, 0xff][..], &(length as u64).to_be_bytes(), &[0; 4], payload].concat()
}

async fn read_until(stream: &mut TcpStream, end: &str) -> String {
    let mut read = Vec::new();
    while !read.ends_with(end.as_bytes()) {
        read.push(within(end, stream.read_u8()).await.unwrap());
    }
    String::from_utf8_lossy(&read).into()
}

#[tokio::test]
async fn an_unreadable_message_gets_its_error_and_ends_the_session() {
    let (rooms, transport) = (Rooms::new(), Transport::bind((Ipv4Addr::LOCALHOST, 0)).unwrap());
    let conference = Conference::new(rooms.clone(), transport).grace(std::time::Duration::MAX);
    let app = App::serve(conference.router()).await;
    let join = br#"{"type": "join", "version": 1}"#;
    for (bad, code) in
        [(frame(2 << 20, &[b' '; 9_000]), "tooLarge"), (frame(1, &[0xff]), "malformed")]
    {
        let mut stream = TcpStream::connect(app.url("").replace("http://", "")).await.unwrap();
        stream.write_all(UPGRADE.as_bytes()).await.unwrap();
        read_until(&mut stream, "\r\n\r\n").await;
        stream.write_all(&frame(join.len(), join)).await.unwrap();
        read_until(&mut stream, "rights").await;

        stream.write_all(&bad).await.unwrap();
        let told = read_until(&mut stream, r#"{"type":"left","code":"failed""#).await;
        assert!(told.contains(&format!(r#"{{"type":"error","code":"{code}""#)), "{told}");
        wait_until("the peer to go", async || rooms.get("r").unwrap().peers().is_empty()).await;
    }
}
