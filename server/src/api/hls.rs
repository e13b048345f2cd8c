//! The options of HLS.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use serde::Deserialize;
use serde_json::Value;
use tympan::Selection;
use tympan::hls::Hls;
use tympan::rooms::Room;
use utoipa::ToSchema;

use super::hls_timing::HlsTiming;
use super::types::{Built, Described, Options};
use super::{ApiError, Companion};
use crate::services::Services;
use crate::store::Run;

/// How soon a room with a rewind window is packaged once it has a publisher.
const LOOK_EVERY: Duration = Duration::from_millis(500);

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
    /// The seconds that are listed, up to six hours. With `store`, older segments are deleted.
    window: Option<f64>,
    /// The seconds that the playlist waits for the next publisher.
    linger: Option<f64>,
    /// The seconds that a segment should last, from 0.5 to 30.
    segment_duration: Option<f64>,
    /// The seconds at which a segment is cut without a keyframe, up to 60.
    max_segment_duration: Option<f64>,
    /// The seconds of a low-latency part, from 0.05 to 1.
    part_duration: Option<f64>,
}

impl Described for HlsOptions {
    const PUBLISHES: bool = false;
}

#[async_trait]
impl Options for HlsOptions {
    async fn build(
        self: Box<Self>,
        services: &Services,
        room: &str,
        id: &str,
    ) -> Result<Built, ApiError> {
        self.timing().check()?;
        if self.part_duration.is_some() && self.store {
            return Err(ApiError::bad_field("part_duration", "it does not go with `store`"));
        }
        let hls = self.settings(services, room, id);
        let linger = self.linger.or(services.hls_timing_of(room).linger.filter(|_| !self.store));
        let linger = linger.map(Duration::from_secs_f64);
        let mixer = Companion::own(services, mixer_id(id), self.mix, linger).await;
        let mixer = mixer.map_err(|error| error.within("mix"))?;
        if mixer.is_some() && (self.show.is_some() || self.endpoints.is_some()) {
            return Err(ApiError::bad_field("mix", "it does not go with `show` or `endpoints`"));
        }
        Ok(Built { mixer, ..Built::new(hls) })
    }

    /// It ends its playlists when the publishers have left, and is there for the next.
    fn restarts(&self, _: bool) -> bool {
        true
    }
}

impl HlsOptions {
    fn timing(&self) -> HlsTiming {
        let Self { window, linger, segment_duration, max_segment_duration, part_duration, .. } =
            *self;
        HlsTiming { window, linger, segment_duration, max_segment_duration, part_duration }
    }

    pub(super) fn settings(&self, services: &Services, room: &str, id: &str) -> Hls {
        // A room's window is for rewinding, and must not delete what is stored.
        let hls = match self.store {
            true => self.timing().apply(Hls::to_directory(services.stored_hls_folder(room, id))),
            false => services.live_hls(self.timing().or(services.hls_timing_of(room))),
        };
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

impl Services {
    pub(crate) fn stored_hls_folder(&self, room: &str, id: &str) -> PathBuf {
        self.data.join("hls").join(room).join(id)
    }

    fn hls_timing_of(&self, room: &str) -> HlsTiming {
        self.store.run_of(room).map(|run| run.hls_timing()).unwrap_or_default()
    }

    fn live_hls(&self, timing: HlsTiming) -> Hls {
        timing.apply(Hls::new().cache_folder(&self.data))
    }

    /// Holds the HLS that requests start to the room's settings, for as long as its run lasts.
    pub(crate) fn follow_hls_settings(&self, room: &Room, run: &Arc<Run>) {
        let (services, room, run) = (self.clone(), room.clone(), run.clone());
        let mut changes = run.settings_changed.subscribe();
        let mut applied = HlsTiming::default();
        let mut apply = move |room: &Room, timing: HlsTiming| {
            // Each change restarts the playlists.
            if std::mem::replace(&mut applied, timing) != timing {
                let hls = services.live_hls(timing);
                let hls = timing.window.iter().fold(hls, |hls, _| hls.idle_timeout(Duration::MAX));
                hls.configure_default(room.engine());
            }
        };
        apply(&room, run.hls_timing());
        tokio::spawn(run.ended.clone().run_until_cancelled_owned(async move {
            loop {
                tokio::select! {
                    Ok(()) = changes.changed() => apply(&room, run.hls_timing()),
                    () = tokio::time::sleep(LOOK_EVERY), if run.hls_timing().window.is_some() => {
                        if !room.engine().tracks().is_empty() {
                            Hls::start_on_demand(room.engine()).await;
                        }
                    }
                }
            }
        }));
    }
}

impl Run {
    fn hls_timing(&self) -> HlsTiming {
        self.settings.lock().as_ref().and_then(|settings| settings.hls).unwrap_or_default()
    }
}

/// With a dot, which no id from the API has.
pub(super) fn mixer_id(hls: &str) -> String {
    format!("{hls}.mix")
}
