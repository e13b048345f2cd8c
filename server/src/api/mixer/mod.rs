//! The options of a mixer, and the mixer that serves an HLS endpoint.

use std::time::Duration;

use async_trait::async_trait;
use axum::http::StatusCode;
use serde::Deserialize;
use serde_json::Value;
use tympan::mixer::{Command, Mixer, Preset, SettingError};
use tympan::{BoxedEndpoint, Engine, Handle, Selection};
use utoipa::ToSchema;

use super::ApiError;
use super::request::{fields, seconds};
use super::types::{Built, Described, Options};
use crate::services::Services;

/// Time for a publisher to reload its page, as HLS allows without a mix.
const LINGER: Duration = Duration::from_secs(20);

/// Mixes the room into one stream.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct MixerOptions {
    /// Mixes only these endpoints.
    endpoints: Option<Vec<String>>,
    width: Option<u32>,
    height: Option<u32>,
    frame_rate: Option<u32>,
    /// Of the video, in bits a second.
    bitrate: Option<u32>,
    /// In seconds.
    keyframe_interval: Option<f64>,
    audio_only: bool,
    layout: Option<String>,
    /// Whether names are written on the tiles.
    names: Option<bool>,
    /// The seconds that it waits for late media.
    delay: Option<f64>,
}

impl Described for MixerOptions {}

#[async_trait]
impl Options for MixerOptions {
    async fn build(self: Box<Self>, _: &Services, _: &str, _: &str) -> Result<Built, ApiError> {
        self.mixer().map(Built::new)
    }
}

impl MixerOptions {
    fn mixer(self) -> Result<Mixer, ApiError> {
        let mixer = Mixer::new()
            .selection(self.endpoints.map(Selection::endpoints).unwrap_or_default())
            .names(self.names.unwrap_or(true));
        let mixer = match (self.width, self.height) {
            (Some(width), Some(height)) => mixer.size(width, height),
            (None, None) => mixer,
            (width, _) => {
                let missing = if width.is_some() { "height" } else { "width" };
                return Err(refuse("`width` and `height` go together").blaming(missing));
            }
        };
        let layout = self.layout.map(|name| name.parse::<Preset>()).transpose()?;
        let mixer = layout.into_iter().fold(mixer, Mixer::layout);
        let mixer = self.frame_rate.into_iter().fold(mixer, Mixer::frame_rate);
        let mixer = self.bitrate.into_iter().fold(mixer, Mixer::bitrate);
        let interval = seconds("keyframe_interval", self.keyframe_interval)?;
        let mixer = interval.into_iter().fold(mixer, Mixer::keyframe_interval);
        let mixer = seconds("delay", self.delay)?.into_iter().fold(mixer, Mixer::delay);
        mixer.check()?;
        if self.audio_only {
            return Ok(mixer.audio_only());
        }
        need_encoder().map(|()| mixer)
    }
}

impl From<SettingError> for ApiError {
    fn from(error: SettingError) -> Self {
        refuse(&error).blaming(error.setting())
    }
}

/// An encoder starts with its first reader. It is better refused now than then.
fn need_encoder() -> Result<(), ApiError> {
    tympan::media::check_spare_encoder()
        .map_err(|error| ApiError::new(StatusCode::SERVICE_UNAVAILABLE, error))
}

fn refuse(reason: impl std::fmt::Display) -> ApiError {
    ApiError::new(StatusCode::BAD_REQUEST, reason)
}

/// A mixer that comes and goes with an HLS endpoint.
pub(super) struct Companion {
    id: String,
    mixer: Mixer,
}

impl Companion {
    /// `mix` is `true`, `false`, or the options of a mixer.
    pub(super) fn new(
        id: String,
        mix: Value,
        linger: Option<Duration>,
    ) -> Result<Option<Self>, ApiError> {
        let options = match mix {
            Value::Null | Value::Bool(false) => return Ok(None),
            Value::Bool(true) => MixerOptions::default(),
            Value::Object(_) => fields(mix)?,
            _ => return Err(refuse("it must be true, false or the options of a mixer")),
        };
        Ok(Some(Self { id, mixer: options.mixer()?.linger(linger.unwrap_or(LINGER)) }))
    }

    /// Joins `hls` in its room, or else takes it out again.
    pub(super) fn join(self, engine: &Engine, hls: Handle<BoxedEndpoint>) -> Result<(), ApiError> {
        // That of an earlier endpoint with the same id may not have ended yet.
        if engine.endpoint::<Mixer>(&self.id).is_some() {
            _ = engine.remove_endpoint(&self.id);
        }
        let mixer = engine.add_endpoint(self.id, self.mixer);
        let mixer = mixer.inspect_err(|_| _ = engine.remove_endpoint(hls.id()))?;
        tokio::spawn(async move {
            hls.ended().await;
            _ = mixer.send(Command::finish()).await;
        });
        Ok(())
    }
}
