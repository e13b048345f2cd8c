//! Ordinary MP4 files, from rooms and from recordings. FFmpeg and Chromium judge them.

mod call;
mod command;
mod damage;
mod marks;
mod mixed;
mod mutes;
mod rooms;
mod solo;

use std::path::{Path, PathBuf};

use tympan::export::Export;
use tympan::recording::Recording;
use tympan_integration::programs::program;
use tympan_integration::recording::assert_near;
use tympan_integration::{run, within};

/// Exports beside the recording, with nothing to warn of and progress that never goes back.
async fn export(recording: &Recording, options: impl FnOnce(Export) -> Export) -> PathBuf {
    let out = recording.folder().with_file_name("out.mp4");
    let (export, mut steps) = (options(Export::new(recording.clone())), Vec::new());
    let duration = export.duration();
    let exported = within("an export", export.write(&out, |done| steps.push(done))).await.unwrap();
    assert_eq!(exported.warnings, [""; 0]);
    assert!(steps.is_sorted() && steps.last() == Some(&duration), "{steps:?}");
    assert_ordinary(&out);
    let stated = probe(&out, "v", "format=duration").await.concat().parse().unwrap();
    assert_near(duration, stated, 0.1);
    out
}

/// The values of these entries of `ffprobe`, a line for each stream, packet or frame.
pub(crate) async fn probe(file: &Path, streams: &str, entries: &str) -> Vec<String> {
    let mut probe = program("ffprobe");
    probe.args(["-v", "error", "-of", "csv=p=0", "-show_data_hash", "md5"]);
    probe.args(["-select_streams", streams, "-show_entries", entries]);
    let lines = run(probe.arg(file)).await.succeeded();
    let lines = lines.lines().map(|line| line.trim_end_matches(',').to_owned());
    lines.filter(|line| !line.is_empty()).collect()
}

async fn codecs(file: &Path) -> [String; 2] {
    let codec = async |streams| probe(file, streams, "stream=codec_name").await.concat();
    [codec("v").await, codec("a").await]
}

/// The hash of each coded frame of the stream `v` or `a`.
async fn coded(file: &Path, stream: &str) -> Vec<String> {
    let lines = probe(file, stream, "packet=data_hash").await;
    lines.iter().filter_map(|line| Some(line.split_once("MD5:")?.1.to_owned())).collect()
}

/// Asserts that the file is an index and then the media, with no fragments and nothing after.
fn assert_ordinary(file: &Path) {
    let (data, mut kinds) = (std::fs::read(file).unwrap(), Vec::new());
    let mut rest = &data[..];
    while let Some(head) = rest.first_chunk::<16>() {
        kinds.push(String::from_utf8_lossy(&head[4..8]));
        rest = match u32::from_be_bytes(head.as_chunks().0[0]) {
            1 => &rest[u64::from_be_bytes(head.as_chunks().0[1]) as usize..],
            size => &rest[size as usize..],
        };
    }
    assert!(kinds == ["ftyp", "moov", "mdat"] && rest.is_empty(), "{kinds:?}");
}

fn names_in(folder: &Path) -> Vec<String> {
    let names = folder.read_dir().unwrap().map(|it| it.unwrap().file_name().into_string().unwrap());
    let mut names: Vec<_> = names.collect();
    names.sort();
    names
}
