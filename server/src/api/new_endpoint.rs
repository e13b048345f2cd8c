//! A request for an endpoint, from the API, the settings file or a room's record.

use std::any::Any;
use std::time::SystemTime;

use serde::Deserialize;
use serde_json::Value;
use tympan::rooms::{Room, RoomError, check_name};

use super::ApiError;
use super::hls::HlsOptions;
use super::recordings::RecordingOptions;
use super::request::{check_id, fields};
use super::types::{Built, EndpointType, Options};
use crate::dates::dated;
use crate::serve::with_transcoder;
use crate::services::Services;

pub(crate) struct NewEndpoint {
    pub(super) id: String,
    audience: Option<Vec<String>>,
    pub(super) options: Box<dyn Options>,
}

/// Read apart from the options, since serde names no field inside a tagged enum.
#[derive(Deserialize)]
struct Head {
    r#type: String,
    id: String,
    audience: Option<Vec<String>>,
    #[serde(flatten)]
    options: Value,
}

impl NewEndpoint {
    pub(crate) fn parse(body: Value) -> Result<Self, ApiError> {
        let Head { r#type, id, audience, options } = fields(body)?;
        let r#type = EndpointType::named(&r#type)?;
        check_id(&id)?;
        if audience.is_some() && !r#type.publishes {
            return Err(ApiError::bad_field(
                "audience",
                "this type publishes nothing; `endpoints` says what it reads",
            ));
        }
        Ok(Self { id, audience, options: (r#type.parse)(options)? })
    }

    /// For an endpoint of the settings file. A recording's id can be used only once.
    pub(crate) fn for_every_start(mut self) -> Self {
        if let Some(options) = as_recorder(&mut *self.options) {
            options.series = Some(self.id.clone());
            self.id = dated(&self.id, SystemTime::now());
        }
        self
    }

    /// For one that is restored. It keeps the `id` that it had, and a recording gets a name of its own.
    pub(super) fn for_another_run(mut self, id: &str) -> Self {
        if let Some(options) = as_recorder(&mut *self.options) {
            (options.name, options.series) =
                (Some(dated(&self.id, SystemTime::now())), Some(self.id.clone()));
        }
        Self { id: id.into(), ..self }
    }

    pub(super) fn is_recorder(&self) -> bool {
        <dyn Any>::is::<RecordingOptions>(&*self.options)
    }

    pub(super) fn as_live_hls(&self) -> Option<&HlsOptions> {
        <dyn Any>::downcast_ref::<HlsOptions>(&*self.options).filter(|options| !options.store)
    }

    /// If it is live HLS, has requests start the room's HLS with its settings and no others.
    pub(crate) fn configure_hls(&self, services: &Services, room: &Room) {
        if let Some(options) = self.as_live_hls() {
            options.settings(services, room.name(), &self.id).configure(room.engine());
        }
    }

    pub(super) async fn build(self, services: &Services, room: &str) -> Result<Built, ApiError> {
        check_name(room).map_err(RoomError::InvalidName)?;
        let Built { endpoint, mixer } = self.options.build(services, room, &self.id).await?;
        let endpoint =
            self.audience.iter().fold(endpoint, |it, names| it.audience(with_transcoder(names)));
        Ok(Built { endpoint, mixer })
    }
}

fn as_recorder(options: &mut dyn Any) -> Option<&mut RecordingOptions> {
    options.downcast_mut()
}
