//! Conversion for those who need it: by the command, by the server and in an application.

mod browsers;
mod changes;
mod command;

use std::path::{Path, PathBuf};

use tympan_integration::clips;

/// Every file in `good/`, and the same clip in codecs that tracks do not carry.
async fn good_files() -> Vec<PathBuf> {
    let folder = clips::input("good").await.read_dir().unwrap();
    let mut files: Vec<_> = folder.map(|entry| entry.unwrap().path()).collect();
    assert_eq!(files.len(), 9);
    for (name, options) in [
        ("mpeg4.avi", "-c:v mpeg4 -bf 2 -q:v 5 -c:a mp3"),
        // With wide pixels, as on a DVD.
        ("mpeg2.mpg", "-c:v mpeg2video -bf 2 -q:v 5 -vf scale=480:360 -c:a mp2"),
        ("mjpeg.mov", "-c:v mjpeg -c:a pcm_s16le"),
    ] {
        files.push(clips::flash_and_beep(name, &format!("-- {options}")).await);
    }
    files
}

/// The size at which a file of [`good_files`] is to be shown.
fn upright_size(file: &Path) -> (u32, u32) {
    if file.ends_with("rotated.mp4") { (360, 640) } else { (640, 360) }
}
