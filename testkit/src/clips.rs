//! Generated media files. Each is made once and kept, so tests must not change them.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};

use crate::programs::{cache, tool, tool_path};
use crate::run;
use crate::waiting::lock;

/// One of the files that `tools/make-inputs` writes, such as `good/plain.mp4` or `bad/text.mp4`.
pub async fn input(name: &str) -> PathBuf {
    let make = async |folder: &Path| run(tool("make-inputs").arg(folder)).await.succeeded();
    cached("inputs", make).await.join(name)
}

/// The flash-and-beep clip, as made by `avsync make NAME ARGUMENTS`, split at white space.
pub async fn flash_and_beep(name: &str, arguments: &str) -> PathBuf {
    let make = async |folder: &Path| {
        let mut avsync = tool("avsync");
        avsync.arg("make").arg(folder.join(name)).args(arguments.split_whitespace());
        run(&mut avsync).await.succeeded()
    };
    cached((name, arguments), make).await.join(name)
}

/// The flash-and-beep clip as WebRTC takes it: baseline H.264, a keyframe a second, stereo Opus.
pub async fn for_webrtc(seconds: u32) -> PathBuf {
    let video = "-c:v libx264 -preset veryfast -pix_fmt yuv420p -profile:v baseline -g 30";
    let arguments = format!("--seconds {seconds} -- {video} -sc_threshold 0 -c:a libopus");
    flash_and_beep("webrtc.mp4", &arguments).await
}

/// `garbled.webm`, which opens well, but whose video has no frame that can be decoded.
pub async fn garbled_vp8() -> PathBuf {
    let options = "--seconds 1 -- -c:v libvpx -deadline realtime -g 1 -c:a libopus";
    let mut bytes = std::fs::read(flash_and_beep("keyframes.webm", options).await).expect("a clip");
    // Each frame now says that its first partition is larger than all of it.
    for at in 3..bytes.len() {
        if bytes[at..].starts_with(b"\x9d\x01\x2a") {
            bytes[at - 2..at].fill(0xff);
        }
    }
    let name = "garbled.webm";
    let write = async |folder: &Path| std::fs::write(folder.join(name), &bytes).expect("a file");
    cached(&bytes, write).await.join(name)
}

/// The folder that `make` filled for this recipe, with the tools as they are now.
pub async fn cached<T>(recipe: impl Hash, make: impl AsyncFnOnce(&Path) -> T) -> PathBuf {
    let tools = ["avsync", "make-inputs"].map(|name| std::fs::read(tool_path(name)).expect(name));
    let mut hasher = DefaultHasher::new();
    (recipe, tools).hash(&mut hasher);
    let name = format!("clips-{:016x}", hasher.finish());

    let folder = cache().join(&name);
    let _lock = tokio::task::spawn_blocking(move || lock(&name)).await.expect("the lock");
    if !folder.exists() {
        let draft = tempfile::tempdir_in(cache()).expect("a temporary folder");
        make(draft.path()).await;
        std::fs::rename(draft.keep(), &folder).expect("a finished folder");
    }
    folder
}
