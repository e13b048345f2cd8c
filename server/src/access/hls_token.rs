//! How a token reaches every segment. Players resolve a playlist's names against its path and drop
//! its query, so the token travels in the path.

use axum::body::to_bytes;
use axum::extract::Request;
use axum::http::header::{ACCEPT_ENCODING, AUTHORIZATION, CONTENT_LENGTH};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use crate::http::replace_path;

/// Turns `/rooms/{room}/hls/token/{token}/…` into the plain path and a header. For stored HLS the
/// token may also stand just before the file's name.
pub(crate) fn lift_hls_token(request: &mut Request) -> Option<()> {
    let (room, rest) = request.uri().path().strip_prefix("/rooms/")?.split_once('/')?;
    let mut steps: Vec<_> = rest.strip_prefix("hls/")?.split('/').collect();
    let at = match steps[..] {
        ["token", _, _, ..] => 0,
        ["stored", _, "token", _, _] => 2,
        _ => return None,
    };
    let header = bearer(steps.drain(at..at + 2).nth(1)?)?;
    *request.uri_mut() =
        replace_path(request.uri(), &format!("/rooms/{room}/hls/{}", steps.join("/")))?;
    request.headers_mut().insert(AUTHORIZATION, header);
    Some(())
}

/// Answers a request whose query held the valid `token`, and puts that into a playlist's names.
///
/// A redirect would not do: Chromium 150's own player resolves names against the first URL.
pub(super) async fn hand_on(token: &str, mut request: Request, next: Next) -> Response {
    // Else the node that holds the room would put it into the names as well.
    request.headers_mut().extend(bearer(token).map(|header| (AUTHORIZATION, header)));
    request.headers_mut().remove(ACCEPT_ENCODING);
    let is_playlist = request.uri().path().ends_with(".m3u8");
    let reply = next.run(request).await;
    if !is_playlist || reply.status() != StatusCode::OK {
        return reply;
    }
    let (mut head, body) = reply.into_parts();
    let Ok(playlist) = to_bytes(body, usize::MAX).await else {
        return (StatusCode::BAD_GATEWAY, "the room's node broke off its answer\n").into_response();
    };
    head.headers.remove(CONTENT_LENGTH);
    let playlist = with_folder(&String::from_utf8_lossy(&playlist), &format!("token/{token}/"));
    Response::from_parts(head, playlist.into())
}

fn bearer(token: &str) -> Option<HeaderValue> {
    HeaderValue::try_from(format!("Bearer {token}")).ok()
}

fn with_folder(playlist: &str, folder: &str) -> String {
    let lines = playlist.lines().map(|line| match line.chars().next() {
        None => "\n".to_owned(),
        Some('#') => line.replace("URI=\"", &format!("URI=\"{folder}")) + "\n",
        Some(_) => format!("{folder}{line}\n"),
    });
    lines.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_gets_the_folder() {
        let playlist = |t: &str| {
            format!(
                "#EXTM3U\n#EXT-X-MAP:URI=\"{t}h0.mp4\"\n\n\
                 #EXT-X-PART:DURATION=0.1,URI=\"{t}p0.m4s\",INDEPENDENT=YES\n#EXTINF:2,\n{t}s1.m4s\n"
            )
        };
        assert_eq!(with_folder(&playlist(""), "t/"), playlist("t/"));
    }
}
