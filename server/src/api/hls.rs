//! The options of HLS.

use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;
use serde_json::Value;
use tympan::Selection;
use tympan::hls::Hls;
use utoipa::ToSchema;

use super::{ApiError, Companion};

/// Packages the room as HLS.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct HlsOptions {
    /// The stream that `index.m3u8` shows whenever the room has it.
    show: Option<String>,
    /// Writes plain HLS to the data folder, instead of serving the room's low-latency HLS.
    #[serde(default)]
    store: bool,
    /// Shows a mix of the room: `true`, or the options of a `mixer`.
    #[serde(default)]
    mix: Value,
    /// Packages only these endpoints.
    endpoints: Option<Vec<String>>,
    /// The seconds of a low-latency part, from 0.05 to 1.
    part_duration: Option<f64>,
}

impl HlsOptions {
    pub(super) fn build(
        self,
        id: &str,
        folder: PathBuf,
    ) -> Result<(Hls, Option<Companion>), ApiError> {
        let hls = if self.store { Hls::to_directory(folder) } else { Hls::new() };
        if self.part_duration.is_some_and(|part| self.store || !(0.05..=1.0).contains(&part)) {
            let reason = "it is from 0.05 to 1 s, and does not go with `store`";
            return Err(ApiError::bad_field("part_duration", reason));
        }
        let part = self.part_duration.map(Duration::from_secs_f64);
        let hls = part.into_iter().fold(hls, Hls::part_duration);
        let Some(mixer) = Companion::new(id, self.mix).map_err(|error| error.within("mix"))? else {
            let hls = hls.selection(self.endpoints.map(Selection::endpoints).unwrap_or_default());
            return Ok((self.show.into_iter().fold(hls, Hls::show), None));
        };
        if self.show.is_some() || self.endpoints.is_some() {
            return Err(ApiError::bad_field("mix", "it does not go with `show` or `endpoints`"));
        }
        // The mixer is the one that waits for the next publisher.
        let hls = hls.selection(Selection::endpoints([mixer.id()])).linger(Duration::ZERO);
        Ok((hls.index_only(), Some(mixer)))
    }
}
