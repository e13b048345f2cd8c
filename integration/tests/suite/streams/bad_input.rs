//! What cannot be taken is refused with its cause, while a good stream goes on.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tympan_integration::programs::ffmpeg;
use tympan_integration::{Process, real_time, run, within};

use super::{assert_plays_in_sync, clip, encoder, publisher, sending, serve, short_gop_clip};
use crate::production::assert_says;

#[tokio::test]
async fn unknown_codecs_broken_handshakes_and_stalls_end_with_their_cause_and_disturb_nobody() {
    let good = short_gop_clip().await;
    let sorenson = clip("sorenson.flv", "-t 20 -c:v flv1 -c:a libmp3lame -ar 44100").await;
    let mpeg2 = clip("mpeg2.ts", "-t 20 -c:v mpeg2video -c:a mp2").await;
    let (_turn, (server, ports)) = (real_time(), serve(&["--open"]).await);
    let _encoder = encoder(&good, &ports.publishing("rtmp", "good", "any"));
    publisher(&server, "good", "rtmp").await;

    let is_cut_off = async |address, said: &[u8]| {
        let mut stream = TcpStream::connect(address).await.unwrap();
        stream.write_all(said).await.unwrap();
        _ = within("the server to close", stream.read_to_end(&mut Vec::new())).await;
    };
    let codecs = async {
        let url = ports.publishing("rtmp", "sorenson", "any");
        assert_says(run(&mut sending(ffmpeg(), &sorenson, "", &url)).await.stderr, "Error");
        assert_says(server.process.line_after("its audio is MP3").await, "send AAC");
        let url = ports.publishing("srt", "mpeg2", "");
        assert!(!run(&mut sending(ffmpeg(), &mpeg2, "", &url)).await.status.success());
        server.process.line_after("MPEG-2").await;
    };
    let stall = async {
        let stalled = Process::spawn(&mut sending(
            ffmpeg(),
            &good,
            "",
            &ports.publishing("rtmp", "stall", ""),
        ));
        publisher(&server, "stall", "rtmp").await;
        stalled.signal(nix::sys::signal::Signal::SIGSTOP);
        server.process.line_after("it has sent no media for").await;
    };
    let url = ports.reading("rtsp", "good", "");
    tokio::join!(
        is_cut_off(ports.rtmp, b"GET / HTTP/1.1\r\n\r\n"),
        is_cut_off(ports.rtmp, b"\x03half a handshake"),
        is_cut_off(ports.rtsp, b"\x03\0\0\0\r\n\r\n"),
        is_cut_off(ports.rtsp, b"DESCRIBE rtsp://"),
        codecs,
        stall,
        assert_plays_in_sync(&url, ""),
    );
    for cause in ["refused RTMP: ", "refused RTSP: "] {
        server.process.line_after(cause).await;
    }
}
