//! Keeps an earlier run of stored HLS playable when a new one takes the name of its playlist.

use std::io;

use chrono::{DateTime, Utc};
use m3u8_rs::{parse_master_playlist_res, parse_media_playlist_res};

use crate::names;
use crate::storage::Object;
use crate::upload::AnyStorage;

const END: &[u8] = b"#EXT-X-ENDLIST\n";

/// Copies the multivariant playlist `name` to one with its run's date, such as
/// `index.20260301T093000.417Z.m3u8`, unless `next` goes on with the same run.
pub(crate) async fn keep(storage: &dyn AnyStorage, next: &Object) -> io::Result<()> {
    let Some(stored) = storage.read(next.name()).await? else { return Ok(()) };
    let Ok(mut earlier) = parse_master_playlist_res(&stored) else { return Ok(()) };
    let (next_text, mut date) = (String::from_utf8_lossy(next.data()), None);
    let subtitles = earlier.alternatives.iter_mut().filter_map(|it| it.uri.as_mut());
    for uri in earlier.variants.iter_mut().map(|it| &mut it.uri).chain(subtitles) {
        let stem = uri.trim_end_matches(".m3u8").trim_end_matches(names::WHOLE).to_owned();
        let rendition = stem.trim_end_matches(names::I_FRAMES);
        // Ours are random, and any other is none of our business.
        if next_text.contains(rendition) || !rendition.chars().all(char::is_alphanumeric) {
            return Ok(());
        }
        let Some(text) = storage.read(uri).await? else { return Ok(()) };
        let Ok(media) = parse_media_playlist_res(&text) else { return Ok(()) };
        date = date.or(media.segments.first().and_then(|first| first.program_date_time));
        // Its writer died, and players would wait at its end for more.
        if !media.end_list {
            *uri = format!("{stem}{}.m3u8", names::WHOLE);
            storage.put(&Object::playlist(&*uri, [&text, END].concat())).await?;
        }
    }
    let date = date.map_or_else(|| tympan_engine::wall_time().into(), DateTime::<Utc>::from);
    let mut text = Vec::new();
    earlier.write_to(&mut text)?;
    storage.put(&Object::playlist(dated(next.name(), date), text)).await
}

/// Deletes what a later run has kept of the playlist `name`, which was `ours`.
pub(crate) async fn forget(storage: &dyn AnyStorage, name: &str, ours: &[u8]) -> io::Result<()> {
    let first = parse_master_playlist_res(ours).ok().and_then(|it| it.variants.into_iter().next());
    let Some(first) = first else { return Ok(()) };
    let text = storage.read(&first.uri).await?.unwrap_or_default();
    match parse_media_playlist_res(&text).ok().and_then(|it| it.segments.first()?.program_date_time)
    {
        Some(date) => storage.delete(&dated(name, date.into())).await,
        None => Ok(()),
    }
}

fn dated(name: &str, date: DateTime<Utc>) -> String {
    format!("{}.{}.m3u8", name.trim_end_matches(".m3u8"), date.format("%Y%m%dT%H%M%S%.3fZ"))
}
