//! The types of endpoint that the API adds, and their options.

use std::fmt::Display;
use std::path::PathBuf;

use axum::http::StatusCode;
use serde::Deserialize;
use serde_json::Value;
use tympan::BoxedEndpoint;
use tympan::file::FileSource;
use tympan::hls::Hls;
use tympan::rooms::{RoomError, check_name};

use super::recordings::RecordingOptions;
use super::request::fields;
use super::rtsp::RtspOptions;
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
    #[serde(alias = "recorder")]
    Recording,
    Rtsp,
    Vision,
}

impl NewEndpoint {
    /// The endpoint and its id, if all that can be checked beforehand is in order.
    pub(super) async fn build(
        self,
        api: &Api,
        room: &str,
    ) -> Result<(String, BoxedEndpoint), ApiError> {
        // Both names become folder names.
        check_name(room).map_err(RoomError::InvalidName)?;
        check_name(&self.id)
            .map_err(|error| ApiError::new(StatusCode::BAD_REQUEST, format!("id: {error}")))?;
        let endpoint = match self.r#type {
            Type::File => {
                BoxedEndpoint::new(fields::<FileOptions>(self.options)?.open(&api.media).await?)
            }
            Type::Hls => {
                let folder = api.data.join("hls").join(room).join(&self.id);
                BoxedEndpoint::new(fields::<HlsOptions>(self.options)?.build(folder))
            }
            Type::Recording => {
                let options = fields::<RecordingOptions>(self.options)?;
                BoxedEndpoint::new(options.claim(&api.archive, room, &self.id).await?)
            }
            Type::Rtsp => BoxedEndpoint::new(fields::<RtspOptions>(self.options)?.build()?),
            Type::Vision => {
                BoxedEndpoint::new(fields::<VisionOptions>(self.options)?.load(&api.media).await?)
            }
        };
        Ok((self.id, endpoint))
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
}

impl HlsOptions {
    fn build(self, folder: PathBuf) -> Hls {
        let hls = if self.store { Hls::to_directory(folder) } else { Hls::new() };
        self.show.into_iter().fold(hls, Hls::show)
    }
}
