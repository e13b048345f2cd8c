//! Coded frames from FFmpeg, each of which can be recognised when it comes back.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use tympan::{Codec, Kind};

use super::{Frame, Track, decoded_hashes};
use crate::clips::cached;
use crate::programs::ffmpeg;
use crate::run;

/// Packetizing may rewrite how a frame begins, so it is known by this many bytes at its end.
const TAIL: usize = 16;
const LEAST_FRAMES: usize = 300;

/// How to make a [`Clip`].
#[derive(Clone, Copy, Debug, Hash)]
pub struct Recipe {
    /// The codec.
    pub codec: Codec,
    /// The width and height of video.
    pub size: (u32, u32),
    /// The frames from one keyframe to the next.
    pub group: usize,
    /// The bit rate in kbit/s.
    pub kilobits: u32,
    /// Clips with different seeds have no frame in common.
    pub seed: u32,
}

impl Recipe {
    /// Video has a keyframe a second, and two or three packets a frame.
    pub fn new(codec: Codec) -> Self {
        let kilobits = if codec == Codec::Opus { 48 } else { 500 };
        Self { codec, size: (320, 180), group: 30, kilobits, seed: 1 }
    }

    /// Encodes the clip, or finds it encoded.
    pub async fn make(self) -> Clip {
        let arguments = self.arguments();
        let encode = async |folder: &Path| {
            let outputs = ["-map", "0", "-f", "tee", "[f=data]frames|[f=framecrc]index"];
            run(ffmpeg().args(arguments.split(' ')).args(outputs).current_dir(folder))
                .await
                .succeeded()
        };
        Clip::read(self.codec, &cached(&arguments, encode).await)
    }

    /// The content is noisy, so that no two frames are alike.
    fn arguments(self) -> String {
        let Self { codec, size: (width, height), group, kilobits, seed } = self;
        let encoder = match codec {
            Codec::H264 => "libx264 -preset ultrafast -profile:v baseline -sc_threshold 0",
            Codec::H265 => {
                "libx265 -preset ultrafast -x265-params \
                 log-level=none:bframes=0:scenecut=0:open-gop=0:repeat-headers=1:info=0"
            }
            Codec::Vp8 => "libvpx -deadline realtime -cpu-used 8 -lag-in-frames 0",
            Codec::Vp9 => "libvpx-vp9 -deadline realtime -cpu-used 8 -lag-in-frames 0",
            Codec::Av1 => "libaom-av1 -usage realtime -cpu-used 8 -lag-in-frames 0",
            Codec::Opus => {
                let noise = format!("anoisesrc=r=48000:a=0.2:seed={seed}");
                return format!(
                    "-f lavfi -i {noise} -frames:a 1500 -ac 2 -c:a libopus -b:a {kilobits}k"
                );
            }
            _ => panic!("{codec} is not a codec of WebRTC"),
        };
        let frames = LEAST_FRAMES.next_multiple_of(group).max(2 * group);
        format!(
            "-f lavfi -i testsrc2=s={width}x{height}:r=30,noise=alls=12:allf=t:all_seed={seed} \
             -frames:v {frames} -pix_fmt yuv420p -g {group} -keyint_min {group} \
             -b:v {kilobits}k -maxrate {kilobits}k -bufsize {kilobits}k -c:v {encoder}"
        )
    }
}

/// At least ten seconds of video at 30 frames a second, or thirty of Opus at 50.
#[derive(Clone)]
pub struct Clip {
    frames: Arc<[Frame]>,
    numbers: Arc<HashMap<Vec<u8>, usize>>,
}

impl Clip {
    /// The clip of [`Recipe::new`].
    pub async fn of(codec: Codec) -> Self {
        Recipe::new(codec).make().await
    }

    /// A track that plays this clip.
    pub fn track(&self) -> Track {
        Track::new(self.clone())
    }

    /// The codec.
    pub fn codec(&self) -> Codec {
        self.frames[0].codec
    }

    /// RTP ticks a second.
    pub fn clock_rate(&self) -> u32 {
        if self.codec().kind() == Kind::Video { 90_000 } else { 48_000 }
    }

    /// Frames a second.
    pub fn frame_rate(&self) -> u32 {
        if self.codec().kind() == Kind::Video { 30 } else { 50 }
    }

    /// The place of `frame` in this clip, if it is from it.
    pub fn number_of(&self, frame: &Frame) -> Option<usize> {
        self.number_ending(&frame.data).filter(|_| frame.codec == self.codec())
    }

    /// The place of the frame that ends as `bytes` do.
    pub fn number_ending(&self, bytes: &[u8]) -> Option<usize> {
        self.numbers.get(tail(bytes)).copied()
    }

    /// The places of frames that must be from this clip.
    pub fn numbers<'a>(&self, frames: impl IntoIterator<Item = &'a Frame>) -> Vec<usize> {
        let number = |frame| self.number_of(frame).unwrap_or_else(|| panic!("a foreign {frame:?}"));
        frames.into_iter().map(number).collect()
    }

    /// Asserts that FFmpeg decodes every frame without an error, and video to the clip's pictures.
    pub async fn assert_decodes(&self, frames: &[Frame]) {
        let decoded = decoded_hashes(frames).await;
        assert_eq!(decoded.len(), frames.len(), "frames that FFmpeg decoded");
        let originals = decoded_hashes(&self.frames).await;
        for (place, number) in self.numbers(frames).into_iter().enumerate() {
            // Decoded audio depends on where its decoder started.
            let same = match self.codec().kind() {
                Kind::Video => decoded[place] == originals[number],
                _ => frames[place].data == self.frames[number].data,
            };
            assert!(same, "frame {place} differs from frame {number} of the clip");
        }
    }

    /// The frame at this place in an endless loop of the clip.
    pub fn frame(&self, number: usize) -> &Frame {
        &self.frames[number % self.frames.len()]
    }

    fn read(codec: Codec, folder: &Path) -> Self {
        let bytes = std::fs::read(folder.join("frames")).expect("frames");
        let index = std::fs::read_to_string(folder.join("index")).expect("an index");
        let mut rest = bytes.as_slice();
        let frames = index.lines().filter(|line| !line.starts_with('#')).map(|line| {
            let size = line.split(',').nth(4).and_then(|size| size.trim().parse().ok());
            let data = rest.split_off(..size.expect(line)).expect("a whole frame").into();
            // The index gives flags only where they are not those of a keyframe.
            let keyframe = codec.kind() == Kind::Video && !line.contains("F=");
            Frame { codec, timestamp: 0, at: Instant::now(), keyframe, playable: true, data }
        });
        let frames: Arc<[Frame]> = frames.collect();
        let tails = frames.iter().map(|frame| tail(&frame.data).to_vec());
        let numbers: HashMap<_, _> = tails.zip(0..).collect();
        assert_eq!(numbers.len(), frames.len(), "frames of {codec} that can be told apart");
        Self { frames, numbers: Arc::new(numbers) }
    }
}

fn tail(bytes: &[u8]) -> &[u8] {
    &bytes[bytes.len().saturating_sub(TAIL)..]
}
