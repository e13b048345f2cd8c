//! The options of HLS.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;
use serde_json::Value;
use tympan::Selection;
use tympan::hls::Hls;
use utoipa::ToSchema;

use super::{ApiError, Companion};

const PART_DURATIONS: RangeInclusive<f64> = 0.05..=1.0;

/// Packages the room as HLS.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct HlsOptions {
    /// The stream that `index.m3u8` shows whenever the room has it.
    show: Option<String>,
    /// Writes plain HLS to the data folder, instead of serving the room's low-latency HLS.
    #[serde(default)]
    pub(super) store: bool,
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
        if self.part_duration.is_some_and(|part| self.store || !PART_DURATIONS.contains(&part)) {
            let reason = "it is from 0.05 to 1 s, and does not go with `store`";
            return Err(ApiError::bad_field("part_duration", reason));
        }
        let hls = self.apply(if self.store { Hls::to_directory(folder) } else { Hls::new() }, id);
        let mixer = Companion::new(mixer_id(id), self.mix).map_err(|error| error.within("mix"))?;
        if mixer.is_some() && (self.show.is_some() || self.endpoints.is_some()) {
            return Err(ApiError::bad_field("mix", "it does not go with `show` or `endpoints`"));
        }
        Ok((hls, mixer))
    }

    pub(super) fn apply(&self, hls: Hls, id: &str) -> Hls {
        let part = self.part_duration.filter(|part| PART_DURATIONS.contains(part));
        let hls = part.map(Duration::from_secs_f64).into_iter().fold(hls, Hls::part_duration);
        if !matches!(self.mix, Value::Null | Value::Bool(false)) {
            // The mixer is the one that waits for the next publisher.
            return hls
                .selection(Selection::endpoints([mixer_id(id)]))
                .linger(Duration::ZERO)
                .index_only();
        }
        let hls =
            hls.selection(self.endpoints.clone().map(Selection::endpoints).unwrap_or_default());
        self.show.iter().fold(hls, Hls::show)
    }
}

/// With a dot, which no id from the API has.
fn mixer_id(hls: &str) -> String {
    format!("{hls}.mix")
}
