//! The options of a restream.

use std::time::Duration;

use async_trait::async_trait;
use serde::Deserialize;
use serde_json::Value;
use tympan::Selection;
use tympan::streaming::{InvalidUrl, Restream, Target};
use utoipa::ToSchema;

use super::request::seconds;
use super::types::{Built, Described, Options};
use super::{ApiError, Companion};
use crate::services::Services;

/// Pushes the room to another server.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct RestreamOptions {
    /// `rtmp://HOST/APP/KEY`, `rtmps://HOST/APP/KEY` or `srt://HOST:PORT?streamid=ID`.
    url: String,
    /// The stream that is pushed whenever the room has it.
    show: Option<String>,
    /// Pushes a mix of the room: `true`, or the options of a `mixer`.
    #[serde(default)]
    mix: Value,
    /// Chooses only among these endpoints.
    endpoints: Option<Vec<String>>,
    /// The seconds that it stays connected after the last publisher has left.
    linger: Option<f64>,
}

impl Described for RestreamOptions {
    const PUBLISHES: bool = false;
}

#[async_trait]
impl Options for RestreamOptions {
    async fn build(
        self: Box<Self>,
        services: &Services,
        room: &str,
        _: &str,
    ) -> Result<Built, ApiError> {
        let linger = seconds("linger", self.linger)?;
        let mixer = Companion::shared(services, room, self.mix.clone(), linger).await;
        let mixer = mixer.map_err(|error| error.within("mix"))?;
        if mixer.is_some() && (self.show.is_some() || self.endpoints.is_some()) {
            return Err(ApiError::bad_field("mix", "it does not go with `show` or `endpoints`"));
        }
        let (selection, linger) = match &mixer {
            // The mixer is the one that waits for the next publisher.
            Some(mixer) => (Selection::endpoints([mixer.id()]), Some(Duration::ZERO)),
            None => (self.endpoints.map(Selection::endpoints).unwrap_or_default(), linger),
        };
        let wish = Wish { selection, show: self.show, linger };
        Ok(Built { mixer, ..wish.push_to(self.url.trim())? })
    }
}

struct Wish {
    selection: Selection,
    show: Option<String>,
    linger: Option<Duration>,
}

#[allow(dead_code, reason = "a build may have neither protocol")]
impl Wish {
    fn push_to(self, url: &str) -> Result<Built, ApiError> {
        let scheme = url.split_once("://").map(|(scheme, _)| scheme.to_ascii_lowercase());
        match scheme.as_deref() {
            Some("rtmp" | "rtmps") => cfg_select! {
                feature = "rtmp" => self.built(tympan::rtmp::Target::new(url)),
                _ => Err(crate::features::Feature::Rtmp.missing_for("an RTMP target").into()),
            },
            Some("srt") => cfg_select! {
                feature = "srt" => self.built(tympan::srt::Target::new(url)),
                _ => Err(crate::features::Feature::Srt.missing_for("an SRT target").into()),
            },
            _ => Err(ApiError::bad_field("url", "it must begin with rtmp://, rtmps:// or srt://")),
        }
    }

    fn built(self, target: Result<impl Target, InvalidUrl>) -> Result<Built, ApiError> {
        let target = target.map_err(|error| ApiError::bad_field("url", error))?;
        let restream = Restream::new(target).selection(self.selection);
        let restream = self.show.into_iter().fold(restream, Restream::show);
        Ok(Built::new(self.linger.into_iter().fold(restream, Restream::linger)))
    }
}
