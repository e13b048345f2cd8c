//! The options of a mixer.

pub(super) mod change;
pub(super) mod companion;
mod look;

use async_trait::async_trait;
use axum::http::StatusCode;
use serde::Deserialize;
use tympan::Selection;
use tympan::mixer::{Look, Mixer, Preset, SettingError};
use utoipa::ToSchema;

use self::look::{NameTagOptions, OverlayOptions};
use super::ApiError;
use super::request::seconds;
use super::types::{Built, Described, Options};
use crate::services::Services;

/// Mixes the room into one stream.
#[derive(Clone, Default, Deserialize, PartialEq, ToSchema)]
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
    /// Smaller heights in which it is also offered, while they are read.
    ladder: Vec<u32>,
    /// What is behind the tiles: `#rrggbb`, or a PNG in the media folder.
    background: Option<String>,
    /// What is shown while there is no tile: `#rrggbb`, or a PNG in the media folder.
    slate: Option<String>,
    /// Pictures above the tiles, the lowest first.
    #[schema(inline)]
    overlays: Vec<OverlayOptions>,
    #[schema(inline)]
    name_tags: NameTagOptions,
    /// Whether the tile of someone who is muted has a mark.
    mute_marks: bool,
}

impl Described for MixerOptions {}

#[async_trait]
impl Options for MixerOptions {
    async fn build(
        self: Box<Self>,
        services: &Services,
        _: &str,
        _: &str,
    ) -> Result<Built, ApiError> {
        let mixer = self.mixer(self.look(&services.media).await?)?;
        self.need_encoder().map(|()| Built::new(mixer))
    }
}

impl MixerOptions {
    fn layout(&self) -> Result<Preset, ApiError> {
        Ok(self.layout.as_deref().map(str::parse).transpose()?.unwrap_or_default())
    }

    fn mixer(&self, look: Look) -> Result<Mixer, ApiError> {
        let mixer = Mixer::new()
            .selection(self.endpoints.clone().map(Selection::endpoints).unwrap_or_default())
            .layout(self.layout()?)
            .look(look)
            .ladder(self.ladder.clone())
            .names(self.names.unwrap_or(true));
        let mixer = match (self.width, self.height) {
            (Some(width), Some(height)) => mixer.size(width, height),
            (None, None) => mixer,
            (width, _) => {
                let missing = if width.is_some() { "height" } else { "width" };
                return Err(refuse("`width` and `height` go together").blaming(missing));
            }
        };
        let mixer = self.frame_rate.into_iter().fold(mixer, Mixer::frame_rate);
        let mixer = self.bitrate.into_iter().fold(mixer, Mixer::bitrate);
        let interval = seconds("keyframe_interval", self.keyframe_interval)?;
        let mixer = interval.into_iter().fold(mixer, Mixer::keyframe_interval);
        let mixer = seconds("delay", self.delay)?.into_iter().fold(mixer, Mixer::delay);
        mixer.check()?;
        Ok(if self.audio_only { mixer.audio_only() } else { mixer })
    }

    /// An encoder starts with its first reader. It is better refused now than then.
    fn need_encoder(&self) -> Result<(), ApiError> {
        let spare = if self.audio_only { Ok(()) } else { tympan::media::check_spare_encoder() };
        spare.map_err(|error| ApiError::new(StatusCode::SERVICE_UNAVAILABLE, error))
    }
}

impl From<SettingError> for ApiError {
    fn from(error: SettingError) -> Self {
        refuse(&error).blaming(error.setting())
    }
}

fn refuse(reason: impl std::fmt::Display) -> ApiError {
    ApiError::new(StatusCode::BAD_REQUEST, reason)
}
