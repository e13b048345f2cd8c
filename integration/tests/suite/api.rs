//! `/api` on the real server.

use std::os::unix::fs::symlink;

use reqwest::{Method, StatusCode};
use serde_json::{Value, json};
use tympan_integration::{Server, clips, http, wait_for};

const NONE: Value = Value::Null;

async fn refuses(server: &Server, method: Method, path: &str, body: Value, why: (u16, &str)) {
    let (status, reply) = server.api(method, path, body).await;
    let reason = reply["error"].as_str().unwrap_or_default();
    assert!(status == why.0 && reason.contains(why.1), "wanted {why:?}, got {status} {reply}");
}

async fn refuses_file(server: &Server, path: &str, why: (u16, &str)) {
    let body = json!({ "type": "file", "id": "f", "path": path });
    refuses(server, Method::POST, "/rooms/r/endpoints", body, why).await;
}

#[tokio::test]
async fn every_route_needs_the_secret_even_on_an_open_server() {
    let server = Server::open().await;
    for path in ["/rooms", "/rooms/r", "/rooms/r/endpoints", "/rooms/r/endpoints/e", "/other"] {
        for method in [Method::GET, Method::POST, Method::DELETE, Method::OPTIONS] {
            for authorization in ["", "Bearer ", "Bearer wrong", Server::SECRET] {
                let request = http().request(method.clone(), server.url(&format!("/api{path}")));
                let reply = request.header("Authorization", authorization).send().await.unwrap();
                assert_eq!(reply.status(), StatusCode::UNAUTHORIZED, "{method} {path}");
                assert!(reply.json::<Value>().await.unwrap()["error"].is_string());
            }
        }
    }
}

#[tokio::test]
async fn rooms_are_created_listed_shown_and_deleted() {
    let server = Server::open().await;
    let room = json!({ "id": "r", "endpoints": [], "settings": {
        "id": "r", "max_peers": null, "codecs": [], "close_when_empty": null, "public_hls": false,
    }, "viewers": { "webrtc": 0, "players": 0, "hls": 0 } });
    let created = server.api(Method::POST, "/rooms", json!({ "id": "r" })).await;
    assert_eq!(created, (StatusCode::CREATED, room.clone()));
    refuses(&server, Method::POST, "/rooms", json!({ "id": "r" }), (409, "already exists")).await;
    assert_eq!(server.api(Method::GET, "/rooms", NONE).await.1, json!([room]));
    assert_eq!(server.api(Method::GET, "/rooms/r", NONE).await.1, room);
    assert_eq!(server.api(Method::DELETE, "/rooms/r", NONE).await.0, StatusCode::NO_CONTENT);
    for method in [Method::GET, Method::DELETE] {
        refuses(&server, method, "/rooms/r", NONE, (404, "no room \"r\"")).await;
    }
}

#[tokio::test]
async fn a_file_is_added_shown_with_its_tracks_and_removed() {
    let clip = clips::input("good/Démo clip #1.MOV").await;
    let server = Server::serve(&["--no-auto-rooms"]).await;
    let (all, one) = ("/rooms/r/endpoints", "/rooms/r/endpoints/talk");
    let body =
        json!({ "type": "file", "id": "talk", "path": server.add_media(&clip), "loop": true });
    refuses(&server, Method::POST, all, body.clone(), (404, "no room")).await;

    server.api(Method::POST, "/rooms", json!({ "id": "r" })).await;
    assert_eq!(server.api(Method::POST, all, body.clone()).await.0, StatusCode::CREATED);
    refuses(&server, Method::POST, all, body, (409, "already has an endpoint")).await;

    let show = async || server.api(Method::GET, one, NONE).await.1;
    let talk = wait_for("tracks", show, |talk| talk["tracks"][1].is_object()).await;
    assert_eq!(talk["type"], "file");
    assert_eq!([0, 1].map(|index| &talk["tracks"][index]["codec"]), ["H.264", "AAC"]);
    assert_eq!(server.api(Method::GET, all, NONE).await.1, json!([talk]));

    assert_eq!(server.api(Method::DELETE, one, NONE).await.0, StatusCode::NO_CONTENT);
    for method in [Method::GET, Method::DELETE] {
        refuses(&server, method, one, NONE, (404, "no endpoint \"talk\"")).await;
    }
}

#[tokio::test]
async fn files_outside_the_media_folder_are_refused() {
    let clip = clips::input("good/plain.mp4").await;
    let server = Server::open().await;
    let (media, sibling) = (server.folder().join("media"), server.folder().join("media-private"));
    std::fs::create_dir(&sibling).unwrap();
    std::fs::copy(&clip, sibling.join("a.mp4")).unwrap();
    symlink("../media-private/a.mp4", media.join("link.mp4")).unwrap();
    symlink(&sibling, media.join("folder")).unwrap();

    let absolute = sibling.join("a.mp4");
    let absolute = absolute.to_str().unwrap();
    for path in ["../media-private/a.mp4", "../absent", absolute, "link.mp4", "folder/a.mp4"] {
        refuses_file(&server, path, (403, "stay inside")).await;
    }
    let playlist = format!("#EXTM3U\n#EXT-X-TARGETDURATION:12\n#EXTINF:12,\n{absolute}\n");
    for (name, text) in [("a.m3u8", &*playlist), ("a.txt", "ffconcat version 1.0\nfile link.mp4")] {
        std::fs::write(media.join(name), text).unwrap();
        refuses_file(&server, name, (422, "not a media file")).await;
    }

    symlink(server.add_media(&clip), media.join("inside.mp4")).unwrap();
    let body = json!({ "type": "file", "id": "f", "path": "./inside.mp4" });
    assert_eq!(server.api(Method::POST, "/rooms/r/endpoints", body).await.0, StatusCode::CREATED);
}

#[tokio::test]
async fn without_a_media_folder_no_file_is_played() {
    let mut command = tympan_integration::programs::tympan();
    let server = Server::start(command.arg("serve").env("TYMPAN_SECRET", Server::SECRET)).await;
    refuses_file(&server, "a.mp4", (403, "without --media")).await;
}

#[tokio::test]
async fn a_bad_file_is_reported_to_the_caller_and_makes_no_room() {
    let bad = clips::input("bad/no-index.mp4").await;
    let server = Server::open().await;
    server.add_media(&bad);
    refuses_file(&server, "no-index.mp4", (422, "cannot play no-index.mp4: it is truncated")).await;
    refuses_file(&server, "absent.mp4", (422, "cannot play absent.mp4: No such file")).await;
    refuses_file(&server, "", (422, "it is a folder")).await;
    assert_eq!(server.api(Method::GET, "/rooms", NONE).await.1, json!([]));
}

#[tokio::test]
async fn a_bad_request_gets_json_that_names_the_mistake() {
    let server = Server::open().await;
    let endpoints = "/rooms/r/endpoints";
    for (path, body, why) in [
        ("/rooms", NONE, (400, "not a JSON object")),
        ("/rooms", json!(["r"]), (400, "not a JSON object")),
        ("/rooms", json!({}), (400, "missing field `id`")),
        ("/rooms", json!({ "id": 7 }), (400, "id: invalid type")),
        ("/rooms", json!({ "id": ".." }), (400, "id: a name has only")),
        ("/rooms", json!({ "id": "r", "colour": 1 }), (400, "unknown field `colour`")),
        ("/rooms", json!({ "id": "r".repeat(70_000) }), (413, "limit")),
        (endpoints, json!({ "type": "fax", "id": "e" }), (400, "type: unknown variant `fax`")),
        (endpoints, json!({ "type": "file", "id": "e" }), (400, "missing field `path`")),
        (endpoints, json!({ "type": "hls", "id": "e", "store": 1 }), (400, "store: invalid")),
        (endpoints, json!({ "type": "hls", "id": "e", "part_duration": 0 }), (400, "0.05 to 1")),
        (endpoints, json!({ "type": "hls", "id": "../e" }), (400, "id: a name has only")),
        ("/rooms/..%2F/endpoints", json!({ "type": "hls", "id": "e" }), (400, "room name")),
        ("/rooms/%FF/endpoints", json!({}), (400, "UTF-8")),
        ("/rooms/r", json!({}), (405, "method")),
        ("/other", json!({}), (404, "no such route")),
    ] {
        refuses(&server, Method::POST, path, body, why).await;
    }
    assert_eq!(server.api(Method::GET, "/rooms", NONE).await.1, json!([]));
}
