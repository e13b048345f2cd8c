//! The video that comes in: one layer, or several from a simulcast publisher.

use std::sync::Arc;
use std::time::Duration;

use tympan_engine::{EndpointError, Format, RoomTime};

use super::Sink;
use super::input::Flow;

/// A layer that is silent for longer no longer feeds its rendition. A still screen sends a frame
/// a second.
const LONGEST_SILENCE: Duration = Duration::from_millis(1500);
const REQUEST_INTERVAL: Duration = Duration::from_secs(1);
/// Each new format costs an init segment and a segment, so after a few a live one must last this
/// long.
const LEAST_FORMAT_LIFE: Duration = Duration::from_millis(250);
const QUICK_FORMATS: u32 = 4;

#[derive(Debug)]
pub(super) struct Layer {
    pub(super) flow: Flow,
    pub(super) format: Option<Arc<Format>>,
    /// Whether the sink takes `format`, as a keyframe has shown.
    is_usable: bool,
    pub(super) pixels: u64,
    pub(super) newest: Option<RoomTime>,
    /// The last format that was taken, and until when those so far should have lasted.
    taken: Option<(Arc<Format>, RoomTime)>,
    /// Another layer has begun a GOP without its keyframe, or its last one was refused.
    pub(super) owes_keyframe: bool,
    pub(super) requested: Option<RoomTime>,
}

impl Default for Layer {
    fn default() -> Self {
        Self {
            flow: Flow::Running,
            format: None,
            is_usable: false,
            pixels: 0,
            newest: None,
            taken: None,
            owes_keyframe: false,
            requested: None,
        }
    }
}

impl Layer {
    pub(super) fn set_format(&mut self, format: Arc<Format>) {
        (self.format, self.is_usable) = (Some(format), false);
    }

    /// The format that starts at a keyframe, unless it is `live` and one too many in a row.
    pub(super) fn keyframe(
        &mut self,
        time: RoomTime,
        live: bool,
        sink: &impl Sink,
    ) -> Result<Arc<Format>, EndpointError> {
        self.owes_keyframe = false;
        let format = self.format.clone().ok_or("the video has no format")?;
        if self.is_usable {
            return Ok(format);
        }
        sink.check(&format)?;
        match &self.taken {
            Some((taken, _)) if *taken == format => {}
            Some((_, until)) if live && until.since(time) > QUICK_FORMATS * LEAST_FORMAT_LIFE => {
                self.owes_keyframe = true;
                return Err("the video changes its format several times a second".into());
            }
            earlier => {
                let from = earlier.as_ref().map_or(time, |(_, until)| time.max(*until));
                self.taken = Some((format.clone(), from + LEAST_FORMAT_LIFE));
            }
        }
        self.pixels = u64::from(format.width) * u64::from(format.height);
        self.is_usable = true;
        Ok(format)
    }

    /// Whether it is sending, when the newest frame of any layer has this time.
    pub(super) fn is_alive(&self, newest: RoomTime) -> bool {
        let recent = |own| newest.since(own) <= LONGEST_SILENCE;
        self.flow == Flow::Running && self.is_usable && self.newest.is_some_and(recent)
    }

    /// Whether to ask now for a keyframe that is `needed`.
    pub(super) fn should_request(&mut self, needed: bool, time: RoomTime) -> bool {
        let wanted = self.flow == Flow::Running && (needed || self.owes_keyframe);
        let ask = wanted && self.requested.is_none_or(|at| time.since(at) >= REQUEST_INTERVAL);
        if ask {
            self.requested = Some(time);
        }
        ask
    }
}

/// The layer that should feed a rendition of this `home` layer and size: its own, or else the
/// largest that is no larger, or else the smallest.
pub(super) fn best_for(layers: &[Layer], home: Option<usize>, pixels: u64) -> Option<usize> {
    let newest = layers.iter().filter_map(|layer| layer.newest).max()?;
    let alive = layers.iter().enumerate().filter(|(_, layer)| layer.is_alive(newest));
    let best = alive.min_by_key(|&(index, layer)| {
        (Some(index) != home, layer.pixels > pixels, layer.pixels.abs_diff(pixels))
    });
    best.map(|(index, _)| index)
}
