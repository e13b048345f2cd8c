//! FFmpeg reads rooms by RTSP and SRT.

use futures::future::join_all;
use serde_json::{Value, json};
use tympan_integration::programs::ffmpeg;
use tympan_integration::{real_time, run, wait_for};

use super::{assert_plays_in_sync, clip, encoder, publisher, serve, short_gop_clip, show};
use crate::production::{assert_says, post};

#[tokio::test]
async fn an_encoders_stream_and_a_browsers_codecs_are_read_in_sync() {
    let h264 = short_gop_clip().await;
    let vp8 = clip("vp8.webm", "-c:v libvpx -deadline realtime -g 30 -c:a libopus").await;
    let (_turn, (server, ports)) = (real_time(), serve(&["--open"]).await);
    let _encoder = encoder(&h264, &ports.publishing("rtmp", "h264", "any"));
    let file = json!({ "type": "file", "id": "file", "path": server.add_media(&vp8) });
    post(&server, "/rooms/vp8/endpoints", file).await;
    publisher(&server, "h264", "rtmp").await;

    let ways = [("rtsp", "-rtsp_transport tcp"), ("rtsp", "-rtsp_transport udp"), ("srt", "")];
    let read = async |(room, (protocol, options))| {
        assert_plays_in_sync(&ports.reading(protocol, room, ""), options).await;
    };
    let reads = ["h264", "vp8"].into_iter().flat_map(|room| ways.map(|way| (room, way))).map(read);
    let viewers = async || show(&server, "/rooms/h264").await["viewers"].clone();
    let are_players = |it: &Value| *it == json!({ "webrtc": 0, "players": 3, "hls": 0 });
    tokio::join!(join_all(reads), wait_for("three players", viewers, are_players));
    let listed = async || show(&server, "/rooms/h264/endpoints").await.as_array().unwrap().len();
    wait_for("the readers to leave", listed, |count| *count == 1).await;

    for (protocol, refusal) in [("rtsp", "404"), ("srt", "Connection to")] {
        let url = ports.reading(protocol, "empty", "");
        assert_says(run(ffmpeg().args(["-i", &url, "-f", "null", "-"])).await.stderr, refusal);
    }
}
