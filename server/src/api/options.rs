//! The types of endpoint that the API adds, and their options.

use std::fmt::Display;
use std::path::PathBuf;
use std::time::Duration;

use axum::http::StatusCode;
use serde::Deserialize;
use serde_json::Value;
use tympan::file::FileSource;
use tympan::hls::Hls;
use tympan::rooms::{RoomError, check_name};
use tympan::{BoxedEndpoint, Selection};

use super::mixer::{Companion, MixerOptions};
use super::recordings::RecordingOptions;
use super::request::fields;
use super::rtsp::RtspOptions;
use super::sip::SipOptions;
use super::vision::VisionOptions;
use super::{Api, ApiError};
use crate::media_folder::MediaFolder;

#[derive(Deserialize)]
pub(super) struct NewEndpoint {
    r#type: Type,
    id: String,
    #[serde(flatten)]
    options: Value,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Type {
    File,
    Hls,
    Mixer,
    #[serde(alias = "recorder")]
    Recording,
    Rtsp,
    Vision,
    Sip,
}

impl NewEndpoint {
    /// The endpoint, its id and its mixer, if all that can be checked beforehand is in order.
    pub(super) async fn build(
        self,
        api: &Api,
        room: &str,
    ) -> Result<(String, BoxedEndpoint, Option<Companion>), ApiError> {
        // Both names become folder names.
        check_name(room).map_err(RoomError::InvalidName)?;
        check_name(&self.id)
            .map_err(|error| ApiError::new(StatusCode::BAD_REQUEST, format!("id: {error}")))?;
        let mut mixer = None;
        let endpoint = match self.r#type {
            Type::File => {
                BoxedEndpoint::new(fields::<FileOptions>(self.options)?.open(&api.media).await?)
            }
            Type::Hls => {
                let folder = api.data.join("hls").join(room).join(&self.id);
                let hls;
                (hls, mixer) = fields::<HlsOptions>(self.options)?.build(&self.id, folder)?;
                BoxedEndpoint::new(hls)
            }
            Type::Mixer => BoxedEndpoint::new(fields::<MixerOptions>(self.options)?.build()?),
            Type::Recording => {
                let options = fields::<RecordingOptions>(self.options)?;
                BoxedEndpoint::new(options.claim(&api.archive, room, &self.id).await?)
            }
            Type::Rtsp => BoxedEndpoint::new(fields::<RtspOptions>(self.options)?.build()?),
            Type::Vision => {
                BoxedEndpoint::new(fields::<VisionOptions>(self.options)?.load(&api.media).await?)
            }
            Type::Sip => {
                BoxedEndpoint::new(fields::<SipOptions>(self.options)?.dial(api, room, &self.id)?)
            }
        };
        Ok((self.id, endpoint, mixer))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FileOptions {
    path: PathBuf,
    #[serde(default)]
    r#loop: bool,
}

impl FileOptions {
    /// Errors name the file as the caller did, and not where it is on this machine.
    async fn open(self, media: &MediaFolder) -> Result<FileSource, ApiError> {
        let refuse = |status, cause: &dyn Display| {
            ApiError::new(status, format!("cannot play {}: {cause}", self.path.display()))
        };
        let path = media.resolve(&self.path).await.map_err(|it| refuse(it.status(), &it))?;
        let source = FileSource::new(path).looped(self.r#loop);
        match source.check().await {
            Ok(_) => Ok(source),
            Err(error) => Err(refuse(StatusCode::UNPROCESSABLE_ENTITY, error.fault())),
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct HlsOptions {
    show: Option<String>,
    #[serde(default)]
    store: bool,
    #[serde(default)]
    mix: Value,
    endpoints: Option<Vec<String>>,
    part_duration: Option<f64>,
}

impl HlsOptions {
    fn build(self, id: &str, folder: PathBuf) -> Result<(Hls, Option<Companion>), ApiError> {
        let hls = if self.store { Hls::to_directory(folder) } else { Hls::new() };
        if self.part_duration.is_some_and(|part| self.store || !(0.05..=1.0).contains(&part)) {
            let reason = "part_duration: it is from 0.05 to 1 s, and does not go with `store`";
            return Err(ApiError::new(StatusCode::BAD_REQUEST, reason));
        }
        let part = self.part_duration.map(Duration::from_secs_f64);
        let hls = part.into_iter().fold(hls, Hls::part_duration);
        let Some(mixer) = Companion::new(id, self.mix)? else {
            let hls = hls.select(self.endpoints.map(Selection::endpoints).unwrap_or_default());
            return Ok((self.show.into_iter().fold(hls, Hls::show), None));
        };
        if self.show.is_some() || self.endpoints.is_some() {
            let reason = "mix: it does not go with `show` or `endpoints`";
            return Err(ApiError::new(StatusCode::BAD_REQUEST, reason));
        }
        // The mixer is the one that waits for the next publisher.
        let hls = hls.select(Selection::endpoints([mixer.id.as_str()])).linger(Duration::ZERO);
        Ok((hls.index_only(), Some(mixer)))
    }
}
