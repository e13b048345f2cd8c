//! The newest picture as a JPEG.

use bytes::Bytes;
use futures::future::join_all;
use reqwest::Method;
use serde_json::json;
use tympan_integration::programs::{ffmpeg, program};
use tympan_integration::{Server, http, run, wait_for};

use super::server::add;

/// Adds a looped clip of one colour, in BT.709.
async fn film(server: &Server, id: &str, colours: &str, audience: Option<&[&str]>) {
    let (path, mut make) = (format!("{id}.mp4"), ffmpeg());
    make.args(["-f", "lavfi", "-i", &format!("color=s=320x180:d=60,format=rgb24,{colours}")]);
    make.args(
        "-vf scale=out_color_matrix=bt709 -pix_fmt yuv420p -colorspace bt709 -g 1500".split(' '),
    );
    run(make.arg(server.folder().join("media").join(&path))).await.succeeded();
    assert_eq!(
        add(server, json!({ "type": "file", "id": id, "path": path, "audience": audience }))
            .await
            .0,
        201
    );
}

async fn fetch(server: &Server, query: &str) -> (u16, Bytes) {
    let reply =
        http().get(server.url(&format!("/rooms/r/snapshot.jpg?{query}"))).send().await.unwrap();
    assert!(reply.status() != 200 || reply.headers()["content-type"] == "image/jpeg");
    (reply.status().as_u16(), reply.bytes().await.unwrap())
}

/// Its size, and its colour by FFmpeg.
async fn look(server: &Server, jpeg: &[u8]) -> (String, [u8; 3]) {
    let [file, raw] = ["seen.jpg", "seen.rgb"].map(|name| server.folder().join(name));
    std::fs::write(&file, jpeg).unwrap();
    let size = run(program("ffprobe")
        .args("-v error -of csv=p=0 -show_entries stream=width,height".split(' '))
        .arg(&file))
    .await;
    run(ffmpeg().arg("-i").arg(&file).args(["-pix_fmt", "rgb24", "-f", "rawvideo"]).arg(&raw))
        .await
        .succeeded();
    (size.succeeded().trim().into(), *std::fs::read(raw).unwrap().first_chunk().unwrap())
}

fn is_near(seen: [u8; 3], colour: [u8; 3]) -> bool {
    (0..3).all(|it| seen[it].abs_diff(colour[it]) <= 6)
}

#[tokio::test]
async fn a_snapshot_is_the_newest_picture_of_a_stream_that_its_token_may_see() {
    let server = Server::serve(&[]).await;
    film(&server, "backstage", "drawbox=c=white:t=fill", Some(&["ann"])).await;
    film(&server, "door", "drawbox=c=0xc03020:t=fill", None).await;
    film(&server, "yard", "drawbox=c=0x20c040:t=fill:enable='gt(t,2)'", None).await;
    let token = format!("token={}", Server::token("r", None).await);
    let (_, jpeg) =
        wait_for("a picture", async || fetch(&server, &token).await, |it| it.0 == 200).await;
    let (size, colour) = look(&server, &jpeg).await;
    assert!(size == "320,180" && is_near(colour, [0xc0, 0x30, 0x20]), "{size} {colour:?}");

    // Its one keyframe is black.
    let query = format!("{token}&stream=yard&width=101");
    let yard = async || match fetch(&server, &query).await {
        (200, jpeg) => Some(look(&server, &jpeg).await),
        _ => None,
    };
    let is_green = |it: &(String, _)| it.0 == "101,57" && is_near(it.1, [0x20, 0xc0, 0x40]);
    wait_for("the newest picture", yard, |it| it.as_ref().is_some_and(is_green)).await;
    assert!(join_all((0..50).map(|_| fetch(&server, &query))).await.iter().all(|it| it.0 == 200));

    for (query, status, cause) in [
        ("stream=backstage", 404, "no such"),
        ("width=0", 400, "width"),
        ("width=wide", 400, "width"),
    ] {
        let (seen, reason) = fetch(&server, &format!("{token}&{query}")).await;
        assert!(
            seen == status && String::from_utf8_lossy(&reason).contains(cause),
            "{query}: {seen}"
        );
    }
    server.api(Method::PATCH, "/rooms/r", json!({ "public_hls": true })).await;
    assert_eq!(fetch(&server, "").await.0, 401);
    let publisher = Server::token_with(&["--room", "r", "--publish"]).await;
    assert_eq!(server.status(Method::GET, "/rooms/r/snapshot.jpg", Some(&publisher)).await, 403);
}
