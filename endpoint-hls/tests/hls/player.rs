//! A low-latency player that checks every playlist and keeps what it downloads.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;

use bytes::Bytes;
use tempfile::TempDir;
use tokio::time::Instant;
use tympan_testkit::programs::program;
use tympan_testkit::run;

use super::site::Site;
use super::text::{Listing, Segment, attribute};

/// One rendition, from when the player joined to its end.
pub(super) struct Recording {
    pub(super) segments: Vec<Segment>,
    /// The longest that any part was waited for, in seconds.
    pub(super) longest_wait: f64,
    pub(super) most_listed: usize,
    media: HashMap<String, Bytes>,
    folder: TempDir,
}

/// Plays the first rendition of a multivariant playlist to its end.
pub(super) async fn play(site: &Site, index: &str) -> Recording {
    play_rendition(site, &site.first_variant(index).await).await
}

pub(super) async fn play_rendition(site: &Site, name: &str) -> Recording {
    let mut listing = site.listing(name).await;
    let targets =
        |of: &Listing| ["TARGETDURATION", "PART-INF"].map(|t| of.tag(t).map(String::from));
    let first_targets = targets(&listing);
    let (mut known, mut media) = (BTreeMap::<u64, Segment>::new(), HashMap::new());
    let (mut longest_wait, mut most_listed) = (0.0f64, 0);
    loop {
        assert_eq!(targets(&listing), first_targets);
        check_lengths(&listing);
        download(site, &listing, &mut media).await;
        most_listed = most_listed.max(listing.segments.len());
        for segment in &listing.segments {
            let first = known.entry(segment.sequence).or_insert_with(|| segment.clone());
            assert_eq!(Segment { parts: first.parts.clone(), ..segment.clone() }, *first);
        }
        if listing.has_ended() {
            break;
        }
        let asked = Instant::now();
        let newer = site.listing(&format!("{name}?{}", listing.next_part())).await;
        assert!(newer.has_ended() || newer.next_part() != listing.next_part());
        longest_wait = longest_wait.max(asked.elapsed().as_secs_f64());
        listing = newer;
    }
    assert_eq!(listing.tag("PRELOAD-HINT"), None);
    let segments: Vec<_> = known.into_values().collect();
    for segment in segments.iter().filter(|segment| !segment.parts.is_empty()) {
        let parts: Vec<_> = segment.parts.iter().map(|part| media[&part.uri].clone()).collect();
        assert!(media[&segment.uri] == parts.concat(), "a segment is not its parts");
    }
    Recording { segments, longest_wait, most_listed, media, folder: tempfile::tempdir().unwrap() }
}

fn check_lengths(listing: &Listing) {
    let text = &listing.text;
    let target: f64 = listing.tag("TARGETDURATION").unwrap().parse().unwrap();
    let part: f64 = attribute(listing.tag("PART-INF").unwrap(), "PART-TARGET").parse().unwrap();
    assert_eq!(text.matches("GAP").count(), listing.lead_in, "hls.js skips a gap:\n{text}");
    let is_linear = !listing.has_ended() && listing.tag("PLAYLIST-TYPE").is_none();
    assert!(!is_linear || listing.lead_in + listing.segments.len() >= 6, "{text}");
    assert!(listing.tag("PROGRAM-DATE-TIME").is_some(), "{text}");
    assert!(listing.has_ended() || listing.tag("PRELOAD-HINT").is_some(), "{text}");
    assert!(listing.segments.iter().all(|whole| whole.seconds.round() <= target), "{text}");
    for segment in listing.segments.iter().chain([&listing.open]) {
        for (index, each) in segment.parts.iter().enumerate() {
            let excused =
                each.independent || !segment.uri.is_empty() && index + 1 == segment.parts.len();
            assert!(each.seconds <= part, "{text}");
            assert!(excused || each.seconds >= 0.85 * part - 1e-5, "{text}");
        }
    }
}

async fn download(site: &Site, listing: &Listing, media: &mut HashMap<String, Bytes>) {
    for segment in listing.segments.iter().chain([&listing.open]) {
        let parts = segment.parts.iter().map(|part| &part.uri);
        for uri in parts.chain([&segment.header, &segment.uri]) {
            if !uri.is_empty() && !media.contains_key(uri) {
                media.insert(uri.clone(), site.get(uri).await.ok().body);
            }
        }
    }
}

impl Recording {
    pub(super) fn seconds(&self) -> f64 {
        self.segments.iter().map(|segment| segment.seconds).sum()
    }

    pub(super) fn lengths(&self) -> Vec<f64> {
        self.segments.iter().map(|segment| segment.seconds).collect()
    }

    /// The highest rate of any segment of half a second or more, in bits a second.
    pub(super) fn peak_rate(&self) -> f64 {
        let rate =
            |segment: &Segment| self.media[&segment.uri].len() as f64 * 8.0 / segment.seconds;
        self.segments.iter().filter(|segment| segment.seconds >= 0.5).map(rate).fold(0.0, f64::max)
    }

    /// These segments as one file, behind the header of the first.
    pub(super) fn file_of(&self, segments: &[Segment]) -> PathBuf {
        let (first, count) = (&segments[0], segments.len());
        let uris = [&first.header].into_iter().chain(segments.iter().map(|segment| &segment.uri));
        let path = self.folder.path().join(format!("{}-{count}.mp4", first.sequence));
        std::fs::write(&path, uris.map(|uri| &*self.media[uri]).collect::<Vec<_>>().concat())
            .unwrap();
        path
    }

    /// A file for each stretch between discontinuities.
    pub(super) fn files(&self) -> Vec<PathBuf> {
        let stretches = self.segments.chunk_by(|one, next| one.epoch == next.epoch);
        stretches.map(|segments| self.file_of(segments)).collect()
    }

    /// The widths of the picture, in the order they are decoded.
    pub(super) async fn widths(&self) -> Vec<u32> {
        let mut widths = Vec::new();
        for file in self.files() {
            widths.extend(decode(file).await.widths);
        }
        widths
    }

    /// The whole recording, which must have no discontinuity.
    #[track_caller]
    pub(super) fn file(&self) -> PathBuf {
        let [file] = self.files().try_into().expect("one stretch");
        file
    }
}

/// What FFmpeg decodes from a file. Any complaint of its decoders fails the test.
#[derive(Debug, Default)]
pub(super) struct Decoded {
    /// The times of the pictures.
    pub(super) pictures: Vec<f64>,
    pub(super) keyframes: usize,
    pub(super) widths: Vec<u32>,
    /// The seconds of audio.
    pub(super) sound: f64,
    /// The longest time between two frames of audio.
    pub(super) longest_hole: f64,
}

pub(super) async fn decode(file: impl AsRef<std::ffi::OsStr>) -> Decoded {
    let mut probe = program("ffprobe");
    let entries = "frame=media_type,key_frame,pts_time,width,nb_samples:stream=sample_rate";
    let probed =
        run(probe.args(["-v", "error", "-of", "json", "-show_entries", entries]).arg(file));
    let probed = probed.await;
    assert_eq!(probed.stderr, "");
    let json: serde_json::Value = serde_json::from_str(&probed.succeeded()).unwrap();
    let number = |value: &serde_json::Value| value.as_str()?.parse::<f64>().ok();
    let rate = json["streams"].as_array().unwrap().iter().find_map(|s| number(&s["sample_rate"]));

    let (mut decoded, mut sound_end) = (Decoded::default(), None);
    for frame in json["frames"].as_array().unwrap() {
        let time = number(&frame["pts_time"]).unwrap();
        if let Some(width) = frame["width"].as_u64() {
            decoded.pictures.push(time);
            decoded.keyframes += usize::from(frame["key_frame"] == 1);
            decoded.widths.push(width as u32);
        } else {
            let length = frame["nb_samples"].as_f64().unwrap() / rate.unwrap();
            let hole = time - sound_end.replace(time + length).unwrap_or(time);
            decoded.longest_hole = decoded.longest_hole.max(hole.abs());
            decoded.sound += length;
        }
    }
    decoded.widths.dedup();
    decoded
}
