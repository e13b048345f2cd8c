//! Answers in place of those that need a feature which this build lacks.

use axum::Router;
use axum::routing::any;

use super::ApiError;
use crate::features::Feature;
use crate::services::Services;

const ROUTES: [(&str, Feature); 6] = [
    ("/recordings/{room}/clip.mp4", Feature::Ffmpeg),
    ("/recordings/{room}/clip.m3u8", Feature::Ffmpeg),
    ("/recordings/{room}/{id}/export.mp4", Feature::Ffmpeg),
    ("/rooms/{room}/endpoints/{id}/detections", Feature::Vision),
    ("/rooms/{room}/endpoints/{id}/sip", Feature::Sip),
    ("/sip", Feature::Sip),
];

pub(super) fn routes() -> Router<Services> {
    let absent = ROUTES.into_iter().filter(|(_, feature)| feature.needed_for("").is_err());
    absent.fold(Router::new(), |routes, (path, feature)| {
        routes.route(path, any(async move || ApiError::from(feature.missing_for("this route"))))
    })
}

/// The mixer of an HLS endpoint or a restream, of which there can be none.
#[cfg(not(feature = "ffmpeg"))]
pub(super) enum Companion {}

#[cfg(not(feature = "ffmpeg"))]
impl Companion {
    pub(super) async fn own(
        _: &Services,
        _: String,
        mix: serde_json::Value,
        _: Option<std::time::Duration>,
    ) -> Result<Option<Self>, ApiError> {
        match mix.is_null() || mix == false {
            true => Ok(None),
            false => Err(Feature::Ffmpeg.missing_for("a mixer").into()),
        }
    }

    pub(super) async fn shared(
        services: &Services,
        room: &str,
        mix: serde_json::Value,
        linger: Option<std::time::Duration>,
    ) -> Result<Option<Self>, ApiError> {
        Self::own(services, room.into(), mix, linger).await
    }

    pub(super) fn id(&self) -> &str {
        match *self {}
    }

    pub(super) fn join<User>(self, _: &tympan::Engine, _: User) -> Result<(), ApiError> {
        match self {}
    }
}
