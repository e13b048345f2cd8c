//! Finding objects with a model of the DETR family.

mod boxes;
mod builder;
mod config;
mod error;
mod model;
mod network;

use std::fmt;
use std::sync::{Mutex, PoisonError};

use serde::Serialize;
use tympan_engine::EndpointError;
use tympan_media::{Scale, VideoFrame};
pub use tympan_models::Model;

pub use self::builder::DetectorBuilder;
use self::config::Config;
pub use self::error::{Fault, LoadError};
use self::network::{Guess, Network};
use crate::{RgbFrame, VideoFilter};

/// The share of their union that two boxes round one object have in common.
const SAME_OBJECT: f32 = 0.7;

/// An object in a frame. Its edges are fractions of the upright frame's width and height, from 0 at
/// the top left to 1.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Detection {
    /// What it is, in the model's words.
    pub label: String,
    /// How sure the model is, from 0 to 1.
    pub score: f32,
    /// Its left edge.
    pub left: f32,
    /// Its top edge.
    pub top: f32,
    /// Its right edge.
    pub right: f32,
    /// Its bottom edge.
    pub bottom: f32,
}

impl Detection {
    /// These models seldom find an object twice, but a low score lets the second guess through.
    fn is_same_object(&self, other: &Self) -> bool {
        let area = |it: &Self| (it.right - it.left) * (it.bottom - it.top);
        let width = self.right.min(other.right) - self.left.max(other.left);
        let height = self.bottom.min(other.bottom) - self.top.max(other.top);
        let shared = width.max(0.0) * height.max(0.0);
        self.label == other.label && shared > SAME_OBJECT * (area(self) + area(other) - shared)
    }
}

/// A [`VideoFilter`] that finds objects, the surest first, and draws a labelled box round each.
///
/// It runs ONNX models of the DETR family with ONNX Runtime 1.20 or newer, a shared library that is
/// looked for only when a model is loaded.
pub struct Detector {
    network: Mutex<Network>,
    /// With only the labels that are wanted.
    config: Config,
    min_score: f32,
}

impl Detector {
    /// The score below which objects are left out, unless another is set.
    pub const DEFAULT_MIN_SCORE: f32 = 0.3;

    /// Settings for the default model, with all of its labels.
    pub fn builder() -> DetectorBuilder {
        DetectorBuilder::new()
    }

    fn judge(&self, Guess { logits, bounds }: Guess<'_>) -> Option<Detection> {
        let objects = &logits[..logits.len() - usize::from(self.config.has_background)];
        let (class, best) = objects.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
        let score = if self.config.has_background {
            1.0 / logits.iter().map(|each| (each - best).exp()).sum::<f32>()
        } else {
            1.0 / (1.0 + (-best).exp())
        };
        let [x, y, width, height] = bounds;
        let [left, top, right, bottom] =
            [x - width / 2.0, y - height / 2.0, x + width / 2.0, y + height / 2.0]
                .map(|edge| edge.clamp(0.0, 1.0));
        // What is not a number fails these too.
        let counts = score >= self.min_score && left < right && top < bottom;
        let label = self.config.labels.get(&class).filter(|_| counts)?.clone();
        Some(Detection { label, score, left, top, right, bottom })
    }
}

impl VideoFilter for Detector {
    type Findings = Vec<Detection>;

    fn scale(&self, width: u32, height: u32) -> Scale {
        let (width, height) = self.config.size.of(width, height);
        Scale::Exact(width, height)
    }

    fn examine(&self, frame: &RgbFrame) -> Result<Vec<Detection>, EndpointError> {
        let mut planes = Vec::with_capacity(3 * frame.pixels().len());
        for (channel, (factor, offset)) in self.config.channels.into_iter().enumerate() {
            let values = frame.pixels().iter().map(|pixel| f32::from(pixel[channel]));
            planes.extend(values.map(|value| value * factor + offset));
        }
        let mut network = self.network.lock().unwrap_or_else(PoisonError::into_inner);
        let found = network.run(planes, (frame.width(), frame.height()), |guess| self.judge(guess));
        let mut found = found.map_err(|error| format!("the model failed: {}", error.message()))?;
        found.sort_by(|one, other| other.score.total_cmp(&one.score));
        let mut kept = Vec::<Detection>::new();
        for detection in found {
            if !kept.iter().any(|surer| surer.is_same_object(&detection)) {
                kept.push(detection);
            }
        }
        Ok(kept)
    }

    fn draw(&self, frame: &mut VideoFrame, found: &Vec<Detection>) -> Result<(), EndpointError> {
        // The surest ends up on top.
        found.iter().rev().for_each(|detection| boxes::draw(frame, detection));
        Ok(())
    }
}

impl fmt::Debug for Detector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Detector").field("size", &self.config.size).finish_non_exhaustive()
    }
}
