//! Cameras whose answers never end.

use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;
use tympan_integration::{Server, within};

use super::{add_camera, camera_shows};

const SDP: &str = "v=0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\n";
/// Far more than the sockets' buffers hold.
const PLENTY: usize = 64 << 20;

#[tokio::test]
async fn an_endless_answer_is_a_protocol_error_after_a_bounded_read() {
    let described = format!("RTSP/1.0 200 OK\r\nContent-Length: {}\r\n\r\n{SDP}", SDP.len());
    let granted = "RTSP/1.0 200 OK\r\nSession: 1\r\n\r\n";
    let openings = [
        ("RTSP/1.0 200 OK\r\nServer: ", "x"),
        ("RTSP/1.0 200 OK\r\n", "Server: x\r\n"),
        ("RTSP/1.0 200 OK\r\nContent-Length: 3000000000\r\n\r\n", "x"),
        ("", "x"),
    ];
    // In the answer to DESCRIBE, and while it plays.
    for sound_answers in [vec![], vec![&*described, granted, granted]] {
        for (opening, filler) in openings {
            let (server, camera) =
                (Server::open().await, TcpListener::bind("127.0.0.1:0").await.unwrap());
            add_camera(
                &server,
                json!({ "url": format!("rtsp://{}", camera.local_addr().unwrap()) }),
            )
            .await;
            let (mut connection, _) = within("the server", camera.accept()).await.unwrap();
            for answer in &sound_answers {
                assert!(connection.read(&mut [0; 1_024]).await.unwrap() > 0);
                connection.write_all(answer.as_bytes()).await.unwrap();
            }
            let flood = format!("{opening}{}", filler.repeat(PLENTY / filler.len()));
            let sent =
                within("the server to hang up", connection.write_all(flood.as_bytes())).await;
            assert!(sent.is_err(), "{opening:?} was read to its end");
            let shown = camera_shows(&server, "fault", "protocol").await;
            assert!(
                shown["metadata"]["reason"].as_str().unwrap().contains("over the limit"),
                "{shown}"
            );
        }
    }
}
