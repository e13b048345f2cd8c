//! What a mixer is set to, and which settings it can work with.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use tympan_engine::{Codec, RoomTime, Selection, TrackId};
use tympan_media::Font;

use crate::Look;

/// The audio jitter buffer takes 100 ms, and decoding takes the rest.
const DEFAULT_DELAY: Duration = Duration::from_millis(200);
const LONGEST_DELAY: Duration = Duration::from_secs(2);
const SIDES: std::ops::RangeInclusive<u32> = 16..=4_096;

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) selection: Selection,
    pub(crate) has_video: bool,
    pub(crate) size: (u32, u32),
    pub(crate) frame_rate: u32,
    pub(crate) bitrate: Option<u32>,
    pub(crate) keyframe_interval: Duration,
    pub(crate) audio_codec: Codec,
    pub(crate) names: bool,
    pub(crate) font: Font,
    pub(crate) look: Arc<Look>,
    pub(crate) ladder: Vec<u32>,
    pub(crate) voice_tiles: bool,
    pub(crate) delay: Duration,
    pub(crate) linger: Option<Duration>,
    pub(crate) until: Option<RoomTime>,
    pub(crate) mutes: HashMap<TrackId, Vec<Range<RoomTime>>>,
}

/// A setting that a [`Mixer`](crate::Mixer) cannot work with.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct SettingError {
    pub(crate) setting: &'static str,
    pub(crate) reason: &'static str,
}

impl SettingError {
    /// The name of the method that set it, or `width` or `height`.
    pub fn setting(&self) -> &'static str {
        self.setting
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            selection: Selection::everything(),
            has_video: true,
            size: (1_280, 720),
            frame_rate: 30,
            bitrate: None,
            keyframe_interval: Duration::from_secs(2),
            audio_codec: Codec::Pcm,
            names: true,
            font: Font::default(),
            look: Arc::default(),
            ladder: Vec::new(),
            voice_tiles: true,
            delay: DEFAULT_DELAY,
            linger: None,
            until: None,
            mutes: HashMap::new(),
        }
    }
}

impl Settings {
    pub(crate) fn check(&self) -> Result<(), SettingError> {
        let is_side = |side: u32| SIDES.contains(&side) && side.is_multiple_of(2);
        let (setting, reason) = if !is_side(self.size.0) || !is_side(self.size.1) {
            let side = if is_side(self.size.0) { "height" } else { "width" };
            (side, "the width and height must be even numbers from 16 to 4096")
        } else if !(1..=120).contains(&self.frame_rate) {
            ("frame_rate", "the frame rate must be from 1 to 120")
        } else if self.bitrate.is_some_and(|bitrate| bitrate < 10_000) {
            ("bitrate", "the bitrate must be at least 10000 bits a second")
        } else if self.ladder.len() > 7
            || !self.ladder.iter().all(|it| is_side(*it) && *it < self.size.0.min(self.size.1))
        {
            ("ladder", "a ladder has up to seven even heights, from 16 to below that of the mix")
        } else if self.keyframe_interval.is_zero() {
            ("keyframe_interval", "the keyframe interval must be over zero")
        } else if !matches!(self.audio_codec, Codec::Pcm | Codec::Opus | Codec::Aac) {
            ("audio_codec", "the audio codec must be PCM, Opus or AAC")
        } else if self.delay > LONGEST_DELAY {
            ("delay", "the delay must be at most 2 s")
        } else {
            return Ok(());
        };
        Err(SettingError { setting, reason })
    }
}
