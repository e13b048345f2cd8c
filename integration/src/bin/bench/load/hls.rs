//! An LL-HLS viewer that asks as hls.js does: a blocking reload, then each part that is new in it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use reqwest::{Client, Response, Url};

/// What a viewer has fetched of one media playlist.
#[derive(Default)]
pub(crate) struct Progress {
    milliseconds: AtomicU64,
    /// How often it fell so far behind that its next part was no longer listed.
    lapses: AtomicU64,
    requests: AtomicU64,
}

impl Progress {
    pub(crate) fn seconds(&self) -> f64 {
        self.milliseconds.load(Relaxed) as f64 / 1e3
    }

    pub(crate) fn lapses(&self) -> u64 {
        self.lapses.load(Relaxed)
    }

    pub(crate) fn requests(&self) -> u64 {
        self.requests.load(Relaxed)
    }
}

/// The playlists of audio and of video in a multivariant playlist.
pub(crate) async fn playlists(client: &Client, index: &str) -> Vec<Url> {
    let reply = get(client, index.parse().expect("a URL")).await;
    let (base, text) = (reply.url().clone(), reply.text().await.expect("a playlist"));
    let names = text.lines().filter_map(|line| match line.starts_with('#') {
        true => attribute(line, "URI=").filter(|_| line.starts_with("#EXT-X-MEDIA:")),
        false => Some(line).filter(|name| !name.is_empty()),
    });
    names.map(|name| base.join(name).expect("a URL")).collect()
}

/// Follows a media playlist from its live edge, for ever.
pub(crate) async fn follow(client: Client, playlist: Url, progress: Arc<Progress>) {
    let (mut reload, mut newest) = (playlist.clone(), None::<String>);
    loop {
        let text = get(&client, reload).await.text().await.expect("a playlist");
        progress.requests.fetch_add(1, Relaxed);
        let edge = Edge::of(&text);
        let known = edge.parts.iter().rposition(|(name, _)| Some(*name) == newest.as_deref());
        progress.lapses.fetch_add((known.is_none() && newest.is_some()).into(), Relaxed);
        let first_new = known.map_or(edge.parts.len().saturating_sub(1), |known| known + 1);
        for (name, line) in &edge.parts[first_new..] {
            if attribute(line, "GAP=").is_none() {
                let mut part = get(&client, playlist.join(name).expect("a URL")).await;
                while part.chunk().await.expect("a part").is_some() {}
                progress.requests.fetch_add(1, Relaxed);
            }
            let seconds = attribute(line, "DURATION=").and_then(|it| it.parse::<f64>().ok());
            progress.milliseconds.fetch_add((seconds.expect(line) * 1e3).round() as u64, Relaxed);
            newest = Some((*name).into());
        }
        reload = playlist.clone();
        (reload.query_pairs_mut())
            .append_pair("_HLS_msn", &edge.segment.to_string())
            .append_pair("_HLS_part", &edge.part.to_string())
            .append_pair("_HLS_skip", "YES");
    }
}

async fn get(client: &Client, url: Url) -> Response {
    client.get(url).send().await.and_then(Response::error_for_status).expect("a reply")
}

/// The parts of a playlist by name, each with its line, and the numbers of the next one.
#[derive(Default)]
struct Edge<'a> {
    parts: Vec<(&'a str, &'a str)>,
    segment: u64,
    part: u64,
}

impl<'a> Edge<'a> {
    fn of(text: &'a str) -> Self {
        let mut edge = Self::default();
        let number = |text: &str| text.parse::<u64>().expect("a number");
        for (tag, rest) in text.lines().filter_map(|line| line.split_once(':')) {
            match tag {
                "#EXT-X-MEDIA-SEQUENCE" => edge.segment += number(rest),
                "#EXT-X-SKIP" => edge.segment += attribute(rest, "SEGMENTS=").map_or(0, number),
                "#EXTINF" => (edge.segment, edge.part) = (edge.segment + 1, 0),
                "#EXT-X-PART" => {
                    edge.parts.push((rest.split('"').nth(1).expect("a part's name"), rest));
                    edge.part += 1;
                }
                _ => {}
            }
        }
        edge
    }
}

fn attribute<'a>(line: &'a str, name: &str) -> Option<&'a str> {
    Some(line.split_once(name)?.1.split(',').next()?.trim_matches('"'))
}
